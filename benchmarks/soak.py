"""Kills the live service's roles under a backlog, then audits the topics: `python -m benchmarks.soak [--kills 20]`.

It starts its own broker, unless KAFKA_BOOTSTRAP_SERVERS names one.
"""

import json
import os
import random
import signal
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from benchmarks.measuring import parser_for
from benchmarks.scoring import link_scores
from stream_tracker.replay.run import replay
from stream_tracker.simulation import simulate, write_nights
from stream_tracker.streaming.config import ROLES
from tests.streaming.audit import audit, json_lines
from tests.streaming.harness import LocalBroker, Service

RESUME_LIMIT_S = 15.0
_WAYS = [
    ("catalog", "kill -9 in a checkpoint"),
    ("intake", "kill -9"),
    ("linker", "kill -9"),
    ("catalog", "SIGTERM"),
    ("intake", "SIGTERM"),
    ("catalog", "kill -9"),
    ("linker", "SIGTERM"),
    ("linker", "kill -9 in a checkpoint"),
]


def _kill_in_checkpoint(service: Service, role: str) -> bool:
    """Freezes the role to see whether a checkpoint is really half done. Gives up if none is caught."""
    pid, deadline = service.role_pid(role), time.monotonic() + 3
    while time.monotonic() < deadline:
        if any(service.state.glob("*/.*.writing")):
            os.kill(pid, signal.SIGSTOP)
            if any(service.state.glob("*/.*.writing")):
                os.kill(pid, signal.SIGKILL)
                service.end(signal.SIGKILL)
                return True
            os.kill(pid, signal.SIGCONT)
        time.sleep(0.0005)
    service.end(signal.SIGKILL)
    return False


def soak(folder: Path, kills: int, seed: int, tracklets_per_kill: int = 400) -> dict[str, Any]:
    """Each role runs as a service of its own. Before each kill, a burst of tracklets and one broken message go in."""
    chance = random.Random(seed)
    nights = simulate("geo-survey", objects=kills * tracklets_per_kill // 11, seed=seed)
    write_nights(nights, folder / "nights")
    sites, tracklets, log = folder / "nights/sites.csv", nights.tracklets, []
    with ExitStack() as running:
        kafka = running.enter_context(LocalBroker(folder))
        services = {
            role: running.enter_context(Service(kafka, sites, folder / role, "--role", role, "--checkpoint-every", 0.2))
            for role in ROLES
        }
        for service in services.values():
            service.wait_ready()
        for kill in range(kills):
            role, way = _WAYS[kill % len(_WAYS)]
            service, sent = services[role], len(tracklets) * (kill + 1) // kills
            kafka.send([b'{"broken %d' % kill, *tracklets[len(tracklets) * kill // kills : sent]])
            time.sleep(chance.uniform(0, 0.15 if role == "intake" else 0.4))
            backlog = sent - int(services["catalog"].metric("tracklets_total"))
            if "checkpoint" in way:
                way = way if _kill_in_checkpoint(service, role) else "kill -9"
            elif way == "SIGTERM":
                assert service.end() == 0, service.log
            else:
                service.end(signal.SIGKILL)
            began = time.monotonic()
            service.start().wait_ready()
            log.append({"role": role, "way": way, "backlog": backlog, "resumed_s": round(time.monotonic() - began, 1)})
            print(json.dumps(log[-1]), flush=True)
        services["catalog"].wait_taken(len(tracklets))
        assert services["catalog"].end() == 0
        out = kafka.collect(folder / "out", idle=0)
        repeats = audit(kafka, out, [tracklet.tracklet_id for tracklet in tracklets])
    assert sorted(one["record"] for one in json_lines(out / "rejected.jsonl")) == sorted(
        f'{{"broken {kill}' for kill in range(kills)
    )
    replay(folder / "nights/observations.csv", sites, folder / "replayed")
    return {
        "tracklets": len(tracklets),
        "kills": kills,
        "kills_in_a_checkpoint": sum("checkpoint" in one["way"] for one in log),
        "kills_under_a_backlog": sum(one["backlog"] > 0 for one in log),
        "slowest_resume_s": max(one["resumed_s"] for one in log),
        "events_sent_again": repeats,
        "live": link_scores(folder / "nights", out),
        "replay": link_scores(folder / "nights", folder / "replayed"),
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        result = soak(Path(folder), options.kills, options.seed)
    print(json.dumps(result, indent=1))
    if result["slowest_resume_s"] > RESUME_LIMIT_S:
        raise SystemExit(f"nothing was lost, but a restart took longer than {RESUME_LIMIT_S:.0f} s")


if __name__ == "__main__":
    main()
