"""Binz's (2019, ch. 6) three breakups, through the cloud filter: one radar pass each, started at the parent.

python -m benchmarks.binz [--seeds 5] [--particles 10000] [--angles-only] [--similarity NAME] [--case leo]

His fragments were one random draw, which is not printed, so each figure here is the median of several draws.
"""

import json
from typing import NamedTuple

import numpy as np

from benchmarks.enclosing import smallest_enclosing
from benchmarks.measuring import parser_for
from stream_tracker.astro.elements import LONGITUDE, elements_from_state, state_from_elements, state_jacobian
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.astro.time import parse_utc
from stream_tracker.breakups.extent.cloud_filter import CloudEstimate, Tuning, predict, update
from stream_tracker.breakups.extent.ellipsoids import conditioned, squared_distances
from stream_tracker.breakups.extent.frames import behind_the_earth, sky_frame
from stream_tracker.breakups.extent.similarity import DISTANCES, bhattacharyya
from stream_tracker.compiled import Array
from stream_tracker.observations.site import Site
from stream_tracker.simulation.fragmentation import draw_fragments

SIGMA_RANGE_KM = 0.015
SIGMA_ANGLE_RAD = np.radians(0.015)  # Table 6.2 prints radians; 5.4.3 has degrees


class Case(NamedTuple):
    epoch: str
    elements: tuple[float, ...]  # in the order of `astro.elements`
    fragments: int
    site: Site
    pass_s: tuple[float, float, float]  # first frame, last frame and step, after the breakup
    first_variances: tuple[float, float]  # of the first extent: km^2 and km^2/s^2
    tuning: Tuning


# The thesis names each station's region only. It gives no first extent for HEO, and no start for two of the passes.
CASES = {
    "leo": Case(
        "2016-01-01T00:07:00",
        (0.00110737, 0.000170519, 0.000571731, 0.0546494, -0.310388, 5.61464),
        227,
        Site("New Mexico", 34.0, -106.9, 1500, 54),
        (240, 900, 10),
        (50, 0.05),
        Tuning(gate=1.2, decay_s=5400),
    ),
    "geo": Case(
        "2016-01-01T12:00:00",
        (7.2916e-5, 0.0, 0.0, 2.4e-5, 0.000738, 3.185),
        125,
        Site("Florida", 30.57, -86.21, 40, 54),
        (240, 2040, 30),
        (200, 0.2),
        Tuning(gate=1.25, decay_s=86_400),
    ),
    "heo": Case(
        "2016-01-01T07:00:00",
        (0.000165434, 0.72654, -2.81092e-6, 0.0874894, -6.26118e-7, 0.989781),
        43,
        Site("Ascension", -7.91, -14.4, 60, 54),
        (240, 2940, 30),
        (50, 0.05),
        Tuning(gate=1.5, decay_s=73_200),
    ),
}


def propagate_fragments(case: Case, times: Array, rng: np.random.Generator) -> Array:
    """Elements [time, fragment, 6]."""
    parent, drawn = np.array(case.elements), draw_fragments(case.fragments, rng)
    elements = elements_from_state(state_from_elements(parent) + np.pad(drawn.delta_v_km_s, ((0, 0), (3, 0))))
    elements[:, LONGITUDE] += 2 * np.pi * np.round((parent[LONGITUDE] - elements[:, LONGITUDE]) / (2 * np.pi))
    orbits = np.column_stack([elements, np.outer(drawn.area_to_mass_m2_kg, (1.3, 2.2))])
    propagated = np.concatenate(
        [propagate_bundle(orbit[None], parse_utc(case.epoch), times) for orbit in orbits], axis=1
    )
    return propagated[:, np.isfinite(propagated).all(axis=(0, 2))]


def run_case(case: Case, seed: int, angles_only: bool = False) -> dict[str, float]:
    rng, start, parent = np.random.default_rng(seed), parse_utc(case.epoch), np.array(case.elements)
    times = start + np.arange(case.pass_s[0], case.pass_s[1] + 1, case.pass_s[2])
    to_elements = np.linalg.inv(state_jacobian(parent))
    extent = conditioned(to_elements @ np.diag(np.repeat(case.first_variances, 3)) @ to_elements.T, 1e-4)
    estimate, errors, figures = CloudEstimate(start, parent, extent / 100, extent), [], {}
    for time, members in zip(times, propagate_fragments(case, times, rng), strict=True):
        observer = case.site.state_gcrf(time)[:3]
        members = members[~behind_the_earth(observer[None])(members)]
        if len(members) < 8:
            continue
        sights = state_from_elements(members)[:, :3] - observer
        ranges = np.linalg.norm(sights, axis=1)
        directions = sights / ranges[:, None] + rng.normal(0, SIGMA_ANGLE_RAD, sights.shape)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        measured = None if angles_only else ranges + rng.normal(0, SIGMA_RANGE_KM, len(ranges))
        frame = sky_frame(observer, directions, SIGMA_ANGLE_RAD, measured, SIGMA_RANGE_KM)
        estimate, gated, whole = update(predict(estimate, time, case.tuning), frame, case.tuning, rng)
        if whole and gated.sum() > 7:
            centroid = members[gated].mean(axis=0)
            errors.append(np.linalg.norm((state_from_elements(estimate.centroid) - state_from_elements(centroid))[:3]))
            last = estimate, members[gated] - centroid, len(members)
    estimate, offsets, count = last
    jacobian = state_jacobian(estimate.centroid)[:3]
    true = smallest_enclosing(offsets)
    figures["centroid_error_km"] = errors[-1]
    figures["centroid_error_km_median"] = np.median(errors)
    figures["centroid_sigma_km"] = np.sqrt(np.trace(jacobian @ estimate.covariance @ jacobian.T))
    figures["gated_out"] = count - len(offsets)
    figures["bhattacharyya_elements"] = bhattacharyya(estimate.extent, true)
    said, real = jacobian @ estimate.extent @ jacobian.T, jacobian @ true @ jacobian.T
    figures["bhattacharyya_position"] = bhattacharyya(said, real)
    figures["share_inside_position"] = np.mean(squared_distances(offsets @ jacobian.T, said) <= 1)
    return {name: float(value) for name, value in figures.items()}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--particles", type=int, default=10_000)
    parser.add_argument("--similarity", choices=DISTANCES, default="bhattacharyya")
    parser.add_argument("--angles-only", action="store_true")
    options = parser.parse_args()
    for name in options.case or CASES:
        tuning = CASES[name].tuning._replace(particles=options.particles, similarity=options.similarity)
        runs = [
            run_case(CASES[name]._replace(tuning=tuning), seed, options.angles_only) for seed in range(options.seeds)
        ]
        medians = {figure: round(float(np.median([run[figure] for run in runs])), 2) for figure in runs[0]}
        print(json.dumps({"case": name} | medians), flush=True)


if __name__ == "__main__":
    main()
