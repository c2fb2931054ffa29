"""Propagation, the UKF step and the batch fit: the product beside satkit and Orekit, at matched accuracy."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.peers.asking import AbsentPeerError, ask
from benchmarks.peers.dynamics_task import ALLOWED_KM, DynamicsTask
from benchmarks.peers.protocol import cpu_seconds
from benchmarks.scoring import Record
from stream_tracker.astro.constants import DAY
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation import propagate_state
from stream_tracker.observations import points as point

_OURS = "stream-tracker"


def compare_dynamics(python: str) -> list[Record]:
    task, answers = DynamicsTask(), {}
    for peer, name in (("satkit", "satkit"), ("orekit", "Orekit")):
        try:
            answer = ask(python, peer, task.for_peers())
            answers[f"{name} {answer['version']}"] = answer
        except AbsentPeerError as error:
            print(error, file=sys.stderr)
    last_point = task.next_tracklet.points[-1, point.TIME]
    return [
        *_propagation(task, answers),
        *_estimation("UKF step over a day", "ukf_step", task.ukf_step, task, last_point, answers),
        *_estimation(f"Fit of {len(task.tracklets)} tracklets", "batch_fit", task.batch_fit, task, task.epoch, answers),
    ]


def _propagation(task: DynamicsTask, answers: dict[str, Any]) -> list[Record]:
    """Errors are the largest of ten orbits. A peer's is from its own finest setting."""
    title, end = "GEO for a day", np.array([task.epoch + DAY])

    def propagate() -> list[Any]:
        return [propagate_state(orbit[:6], task.epoch, end, orbit[6])[0, :3] for orbit in task.orbits]

    ours = cpu_seconds(propagate) / len(task.orbits)
    rows, errors = [], {}
    for name, answer in answers.items():
        tuned, default = answer["propagation"], answer.get("propagation_by_default")
        errors[name] = np.linalg.norm(np.subtract(propagate(), tuned["reference_km"]), axis=1).max()
        if default:
            rows.append(_row(title, name, default["cpu_s"], ours, default["error_km"], "its defaults"))
        setting = ", ".join(f"{field} {value}" for field, value in tuned["setting"].items())
        note = f"its cheapest within {1000 * ALLOWED_KM:g} m: {setting}"
        rows.append(_row(title, name, tuned["cpu_s"], ours, tuned["error_km"], note))
    note = "; ".join(f"{1000 * error:.1f} m from {name} at its finest" for name, error in errors.items())
    return [_row(title, _OURS, ours, ours, max(errors.values(), default=None), note), *rows]


def _estimation(
    title: str, key: str, estimate: Callable[[], Orbit], task: DynamicsTask, time: float, answers: dict[str, Any]
) -> list[Record]:
    """Errors are from the truth, and so mostly the noise of the observations."""
    ours, position = cpu_seconds(estimate), estimate().states_at(np.array([time]))[0, :3]
    true = task.body.state_at(time)[:3]
    rows = [_row(title, _OURS, ours, ours, np.linalg.norm(position - true), "")]
    for name, answer in answers.items():
        theirs = answer[key]["position_km"]
        note = f"{1000 * np.linalg.norm(theirs - position):.0f} m from ours"
        rows.append(_row(title, name, answer[key]["cpu_s"], ours, np.linalg.norm(theirs - true), note))
    return rows


def _row(title: str, name: str, seconds: float, ours: float, error_km: Any, note: str) -> Record:
    error = None if error_km is None else round(1000 * error_km, 1)
    times = round(seconds / ours, 1)
    return {
        "task": title,
        "by": name,
        "CPU µs": round(1e6 * seconds),
        "times ours": times,
        "error m": error,
        "note": note,
    }
