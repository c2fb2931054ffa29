"""Propagation by satkit, and a plain UKF and Gauss-Newton fit built on its propagator."""

import math
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import astropy_iers_data
import numpy as np
import satkit
import satkit_data

from benchmarks.peers.protocol import cpu_seconds, propagation_answer, serve

_LIGHT_SPEED = 299792458.0


class Setting(NamedTuple):
    degree: int
    tolerance: float
    integrator: str


class Propagator:
    """Vectors are position and velocity in SI units, then area to mass. Times are seconds from the task's epoch."""

    def __init__(self, epoch: str, setting: Setting, interpolate: bool) -> None:
        self.epoch = satkit.time(epoch)
        self.settings = satkit.propsettings(
            abs_error=setting.tolerance,
            rel_error=setting.tolerance,
            gravity_degree=setting.degree,
            integrator=getattr(satkit.integrator, setting.integrator),
            tide_model=satkit.tidemodel.none,
            use_relativistic_correction=False,
            use_spaceweather=False,
            enable_interp=interpolate,
        )
        self.settings.precompute_terms(self.at(-3600), self.at(5 * 86400))

    def at(self, seconds: float) -> Any:
        return self.epoch + satkit.duration(seconds=seconds)

    def propagate(self, vector: np.ndarray, end: float, transition: bool = False) -> Any:
        properties = satkit.satproperties(craoverm=vector[6])
        return satkit.propagate(
            vector[:6],
            self.epoch,
            self.at(end),
            output_phi=transition,
            propsettings=self.settings,
            satproperties=properties,
        )


class Points:
    """Normal points, and the measurement model: the sight line's components along east and north, in sigmas."""

    def __init__(self, points: list[dict[str, Any]]) -> None:
        self.seconds = np.array([point["seconds"] for point in points])
        self._observers = np.array([point["observer_km"] for point in points]) * 1000
        self._axes = np.array([np.divide([point["east"], point["north"]], point["sigma_rad"]) for point in points])

    def offsets(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For states [point, 6]: the offsets [point, 2] and their partials by position."""
        ranges = np.linalg.norm(states[:, :3] - self._observers, axis=1, keepdims=True)
        sights = states[:, :3] - self._observers - states[:, 3:] * ranges / _LIGHT_SPEED
        jacobian = self._axes / ranges[:, None]
        return np.einsum("pij,pj->pi", jacobian, sights), jacobian


def ukf_step(propagator: Propagator, mean: np.ndarray, sigmas: np.ndarray, points: Points) -> np.ndarray:
    """Fourteen cubature points. The position in km at the last point."""
    steps, times = np.sqrt(7) * np.diag(sigmas), [propagator.at(seconds) for seconds in points.seconds]
    propagated = np.array(
        [propagator.propagate(each, points.seconds[-1]).interp(times) for each in mean + np.vstack([steps, -steps])]
    )
    predicted = np.array([points.offsets(states)[0].ravel() for states in propagated])
    joint = np.cov(np.hstack([propagated[:, -1], predicted]).T, ddof=0)
    gain = np.linalg.solve(joint[6:, 6:] + np.eye(predicted.shape[1]), joint[6:, :6]).T
    return (propagated[:, -1].mean(axis=0) - gain @ predicted.mean(axis=0))[:3] / 1000


def batch_fit(propagator: Propagator, start: np.ndarray, sigmas: np.ndarray, points: Points) -> np.ndarray:
    """Gauss-Newton with satkit's transition matrix, and a prior on area to mass. The position in km at the epoch."""
    vector, times, nudge = start.copy(), [propagator.at(seconds) for seconds in points.seconds], np.eye(7)[6]
    for _ in range(20):
        propagated = propagator.propagate(vector, points.seconds[-1], transition=True).interp(times, output_phi=True)
        states, transitions = map(np.array, zip(*propagated, strict=True))
        by_area = np.array(propagator.propagate(vector + 0.1 * nudge, points.seconds[-1]).interp(times)) - states
        offsets, jacobian = points.offsets(states)
        design = jacobian @ np.dstack([transitions, by_area / 0.1])[:, :3]
        design = np.vstack([design.reshape(-1, 7), nudge / sigmas[6]])
        misses = np.append(offsets, (vector[6] - start[6]) / sigmas[6])
        step = -sigmas * np.linalg.lstsq(design * sigmas, misses)[0]
        vector += step
        if np.sum((design @ step) ** 2) < 1:
            break
    return vector[:3] / 1000


def answer(task: dict[str, Any]) -> dict[str, Any]:
    satkit.utils.set_offline(True)
    satkit.utils.add_search_dir(str(Path(astropy_iers_data.IERS_A_FILE).parent))
    satkit.utils.add_search_dir(str(Path(satkit_data.__file__).parent / "data"))
    to_si, propagator_for = np.array([1000.0] * 6 + [1.0]), cache(partial(Propagator, task["epoch"]))
    vectors = np.array(task["orbits"]) * to_si

    def propagate(setting: Setting) -> list[list[float]]:
        return [
            (propagator_for(setting, False).propagate(vector, task["seconds"]).pos / 1000).tolist()
            for vector in vectors
        ]

    def propagate_by_default() -> list[list[float]]:
        start, properties = satkit.time(task["epoch"]), satkit.satproperties
        by_default = partial(satkit.propagate, begin=start, duration_secs=task["seconds"])
        return [
            (by_default(each[:6], satproperties=properties(craoverm=each[6])).pos / 1000).tolist() for each in vectors
        ]

    tolerances = [10.0**-digits for digits in range(4, 11)]
    choices = [Setting(*each) for each in product((3, 4), tolerances, ("rkv98", "rkv87", "rkv65", "rkts54"))]
    setting, result = propagation_answer(propagate, Setting(12, 1e-13, "rkv98"), choices, task["allowed_km"])
    by_default = {
        "cpu_s": cpu_seconds(propagate_by_default) / len(vectors),
        "error_km": max(map(math.dist, propagate_by_default(), result["reference_km"])),
    }
    results = {"propagation": result, "propagation_by_default": by_default}
    start, sigmas = np.array(task["start"]) * to_si, np.array(task["sigmas"]) * to_si
    for name, estimate in (("ukf_step", ukf_step), ("batch_fit", batch_fit)):
        work = partial(estimate, propagator_for(setting, True), start, sigmas, Points(task[name]))
        results[name] = {"cpu_s": cpu_seconds(work), "position_km": work().tolist()}
    return results


if __name__ == "__main__":
    serve(answer)
