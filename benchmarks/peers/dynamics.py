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
from stream_tracker.astro.elements import state_from_elements
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import propagate_bundle, propagate_state
from stream_tracker.observations import normal_points as point

_OURS = "stream-tracker"
_BUNDLE = 16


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
    return [_row(title, _OURS, ours, ours, max(errors.values(), default=None), note), _bundle(title, task, ours), *rows]


def _bundle(title: str, task: DynamicsTask, alone: float) -> Record:
    """As filters and fits fly them. The error is from propagating each alone."""
    end, start = np.array([task.epoch + DAY]), task.start
    orbits = np.random.default_rng(2).multivariate_normal(start.mean, start.covariance, _BUNDLE)
    together = state_from_elements(propagate_bundle(orbits, task.epoch, end)[0])
    apart = state_from_elements(np.array([propagate_bundle(orbit[None], task.epoch, end)[0, 0] for orbit in orbits]))
    seconds = cpu_seconds(lambda: state_from_elements(propagate_bundle(orbits, task.epoch, end))) / _BUNDLE
    error_km = np.linalg.norm((together - apart)[:, :3], axis=1).max()
    return _row(title, _OURS, seconds, alone, error_km, f"each of {_BUNDLE} neighbouring orbits, flown together")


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
    times = seconds / ours
    return {
        "task": title,
        "by": name,
        "CPU µs": round(1e6 * seconds, 1),
        "times ours": times,
        "error m": error,
        "note": note,
    }
