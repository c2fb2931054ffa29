"""Apache Kafka for tests and benchmarks, started by `scripts/kafka` on 127.0.0.1."""

import atexit
import contextlib
import functools
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
KAFKA = [sys.executable, str(ROOT / "scripts/kafka")]
# A first run compiles the kernels.
DEADLINE_S = 400

_chance = random.SystemRandom()


def free_port(count=1):
    """The first of that many. They lie below the ports of outgoing connections, which could take one meanwhile."""
    while True:
        first = _chance.randrange(20_000, 32_000)
        with contextlib.suppress(OSError):
            for port in range(first, first + count):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", port))
            return first


def wait_for(condition, what, seconds=DEADLINE_S, every=0.05):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(every)
    return result


@functools.cache
def _fetching():
    return subprocess.run([*KAFKA, "--fetch"], capture_output=True, text=True)


def require(present, reason):
    """Skips the test, unless STREAM_TRACKER_SKIP_NOTHING is set."""
    if not present:
        (pytest.fail if os.environ.get("STREAM_TRACKER_SKIP_NOTHING") else pytest.skip)(reason)


class Cluster:
    """One broker or three, numbered from 1. Each can be stopped and started again."""

    def __init__(self, folder, brokers=1, settings=()):
        self.folder, self.port, self._brokers = Path(folder) / "kafka", free_port(brokers), brokers
        self._settings = [word for setting in settings for word in ("--set", setting)]
        self._processes = {}
        self.address = ",".join(f"127.0.0.1:{self.port + node}" for node in range(brokers))

    def _log(self, node):
        return self.folder.with_name(f"kafka-{node}.log")

    def start(self, *nodes):
        require(_fetching().returncode == 0, _fetching().stderr.strip()[-300:])
        self.folder.mkdir(parents=True, exist_ok=True)
        nodes = nodes or range(1, self._brokers + 1)
        for node in nodes:
            place = ["--port", self.port, "--data", self.folder, "--brokers", self._brokers, "--only", node]
            with self._log(node).open("w") as log:
                words = [*KAFKA, *map(str, place), *self._settings]
                self._processes[node] = subprocess.Popen(words, stdout=log, stderr=log)
        try:
            wait_for(lambda: all(map(self._has_started, nodes)), "Kafka")
        except BaseException:
            self.kill()
            raise

    def _has_started(self, node):
        said = self._log(node).read_text()
        assert self._processes[node].poll() is None, said[-4000:]
        return "Kafka Server started" in said

    def stop(self):
        """Cleanly, as an operator would."""
        for process in self._processes.values():
            process.terminate()
        for process in self._processes.values():
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(60)
        self.kill()

    def kill(self, *nodes):
        for node in nodes or list(self._processes):
            process = self._processes.pop(node)
            process.send_signal(signal.SIGKILL)
            process.wait()

    def cpu_seconds(self):
        fields = [Path(f"/proc/{one.pid}/stat").read_text().split() for one in self._processes.values()]
        return sum(int(one[13]) + int(one[14]) for one in fields) / os.sysconf("SC_CLK_TCK")


# A second port of the shared broker, whose clients are sent on to a `Link`.
LINK_PORT, _BEHIND_LINK_PORT = free_port(), free_port()


def second_listener(protocol, port, advertised=None):
    return [
        f"listeners+=SECOND://127.0.0.1:{port}",
        f"advertised.listeners+=SECOND://127.0.0.1:{advertised or port}",
        f"listener.security.protocol.map+=SECOND:{protocol}",
    ]


@functools.cache
def shared_cluster():
    """One broker for all tests of this process that do not stop it. It cleans its logs without delay."""
    folder = tempfile.mkdtemp(prefix="stream-tracker-kafka-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    listener = second_listener("PLAINTEXT", _BEHIND_LINK_PORT, LINK_PORT)
    cluster = Cluster(folder, settings=[*listener, "log.cleaner.backoff.ms=500"])
    cluster.start()
    atexit.register(cluster.kill)
    return cluster


class Link:
    """The way to the shared broker's second port. While it is cut, bytes wait, as behind a pulled cable."""

    address = f"127.0.0.1:{LINK_PORT}"

    def __enter__(self):
        self._whole, self._server = threading.Event(), socket.create_server(("127.0.0.1", LINK_PORT))
        self.mend()
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.mend()
        with contextlib.suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def cut(self):
        self._whole.clear()

    def mend(self):
        self._whole.set()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, broker = self._server.accept()[0], socket.create_connection(("127.0.0.1", _BEHIND_LINK_PORT))
                for ends in ((client, broker), (broker, client)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._copy, args=ends, daemon=True).start()

    def _copy(self, source, target):
        with contextlib.suppress(OSError), source:
            while data := source.recv(2**16):
                self._whole.wait()
                target.sendall(data)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)
