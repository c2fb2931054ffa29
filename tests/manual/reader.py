"""Does what a page says, block by block, as its reader would in a checkout.

| Block | Is |
|---|---|
| after `<!-- file: NAME -->` | written to that file, which a later example must name |
| `sh` | run line by line; what needs Docker, the network or minutes is only checked, by `spelling` |
| `python` | run, with the names of the page's earlier blocks |
| `toml`, `csv` | read as settings, and as sites |
| `text` | a diagram, or lines that the example before it printed, with any numbers |

Any other block fails. Brokers and servers run on free ports of 127.0.0.1, in place of those that the page names.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

from stream_tracker import load_settings, load_sites
from stream_tracker.cli.app import app
from tests.manual.pages import ROOT
from tests.manual.spelling import check_command
from tests.streaming.harness import DEADLINE_S, LocalBroker, command, free_port, http_get, wait_for

_BROKER, _SERVICE, _DASHBOARD = "9092", "9464", "8050"
_ADDRESS = re.compile(r"\b(?:localhost|127\.0\.0\.1):(\d+)")
_NUMBER = re.compile(r"[-+<>]?\d[\d.,:]*")
_QUICK_MODULES = ("benchmarks.scoring",)


def run_in_process(arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def _shape(text):
    return " ".join(_NUMBER.sub("0", text).split())


class Reader:
    """Works in the current folder. `demo` is the folder and the output of a demo that has been run already."""

    def __init__(self, demo, servers):
        self._demo, self._servers = demo, servers
        self._environment = os.environ | {
            "PYTHONPATH": str(ROOT),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "no_proxy": "127.0.0.1",
        }
        self._ports, self._running, self._names, self._unused_files = {}, {}, {}, set()
        self._printed = ""
        shutil.copytree(ROOT / "replay_data", "replay_data")
        for name in ("observations.csv", "sites.csv"):  # the reader's own nights
            shutil.copy(ROOT / "replay_data" / name, name)

    def follow(self, page):
        for block in page.blocks:
            try:
                self._take(block)
            except Exception as error:
                error.add_note(f"in the block at {page.path}:{block.line}")
                raise
        assert not self._unused_files, f"no example reads {min(self._unused_files)}"

    def _take(self, block):
        language = block.language or _language_of(block.text)
        self._unused_files = {name for name in self._unused_files if name not in block.text}
        if block.file_name:
            Path(block.file_name).write_text(block.text, "utf-8")
            self._unused_files.add(block.file_name)
        elif language == "sh":
            self._printed = "".join(map(self._run, filter(str.strip, block.text.replace("\\\n", "").splitlines())))
            assert "warning" not in self._printed
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(self._localised(block.text), self._names)
            self._printed = printed.getvalue()
        elif language in ("toml", "csv"):
            Path(f"shown.{language}").write_text(block.text, "utf-8")
            assert (load_settings if language == "toml" else load_sites)(f"shown.{language}")
        else:
            assert language == "text", f"nothing checks a block of {language!r}; see {__name__}"
            for line in [] if "─" in block.text else block.text.splitlines():
                pattern = ".*".join(re.escape(_shape(part)) for part in line.split("..."))
                assert re.search(pattern, _shape(self._printed)), f"{line!r} was not among:\n{self._printed}"

    def _run(self, line):
        match words := shlex.split(line, comments=True):
            case []:
                return ""
            case ["scripts/demo"] | ["stream-tracker", "demo"]:
                shutil.copytree(self._demo[0], "demo-output", dirs_exist_ok=True)
                return self._demo[1]
            case ["stream-tracker", "run" | "dashboard", *_]:
                return self._serve([*map(self._localised, words[1:])])
            case ["stream-tracker", *_] if "--broker" in words:
                return self._with_broker([*map(self._localised, words[1:])])
            case ["stream-tracker", *_]:
                return run_in_process(words[1:])
            case ["export", assignment, *_]:
                name = assignment.partition("=")[0]
                self._environment[name] = self._bash(f'{line}\nprintf %s "${name}"')
                return ""
            case ["curl", *_]:
                if not shutil.which("curl"):
                    pytest.skip("needs curl")
                assert _ADDRESS.search(line), "it must ask a server that the page has started"
                return self._bash(self._localised(line).replace("curl", "curl --silent --fail-with-body", 1))
            case ["python", "-m", module, *_] if module in _QUICK_MODULES:
                return self._bash(line)
        assert check_command(line), f"nothing runs or checks `{line}`; see {__name__}"
        return ""

    def _bash(self, line):
        done = subprocess.run(
            ["bash", "-e", "-c", line], env=self._environment, capture_output=True, text=True, timeout=DEADLINE_S
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def _with_broker(self, arguments):
        """In a process of its own, since these commands take over logging and signals."""
        if arguments[0] == "collect":
            # On a busy machine a pause in the work could pass for its end.
            wait_for(self._service_is_idle, "the service to take its backlog")
            arguments += ["--idle", "0.5"]
        return self._bash(shlex.join(command(*arguments)))

    def _service_is_idle(self):
        time.sleep(1)  # it measures its lag twice a second
        metrics = http_get(self._ports[_SERVICE], "/metrics")[1].splitlines()
        return {"stream_tracker_lag_messages 0.0", "stream_tracker_open_searches 0.0"} <= set(metrics)

    def _localised(self, text):
        def address(match):
            if match[1] == _BROKER and _BROKER not in self._ports:
                self._ports[_BROKER] = self._servers.enter_context(LocalBroker(Path("broker").resolve(), own=True)).port
            assert match[1] in self._ports, f"the page has started nothing on {match[0]}"
            return f"127.0.0.1:{self._ports[match[1]]}"

        return _ADDRESS.sub(address, text).replace("0.0.0.0", "127.0.0.1")

    def _serve(self, arguments):
        """Leaves it running, in place of the last one of its kind."""
        named, path = (_SERVICE, "/readyz") if arguments[0] == "run" else (_DASHBOARD, "/healthz")
        if named in self._running:
            _stop(self._running[named])
        port = self._ports[named] = free_port()
        log = Path(f"{arguments[0]}-{port}.log")
        with log.open("w") as file:
            words = command(*arguments, "--port", port)
            process = self._running[named] = subprocess.Popen(words, env=self._environment, stdout=file, stderr=file)
        self._servers.callback(_stop, process)

        def answers():
            assert process.poll() is None, log.read_text()
            return http_get(port, path)[0] == 200

        wait_for(answers, log.read_text)
        return ""


def _stop(process):
    process.terminate()
    try:
        assert process.wait(60) == 0
    finally:
        process.kill()


def _language_of(text):
    """Of a block that names none."""
    return "text" if "─" in text else "toml" if re.match(r"\[\w+\]\n", text) else "sh"
