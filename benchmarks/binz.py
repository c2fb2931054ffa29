"""Binz's (2019, ch. 6) three breakups, through the tracker's cloud filter: one pass each, started at the parent.

python -m benchmarks.binz [--seeds 9] [--particles 500] [--telescope] [--similarity NAME] [--case leo]

His radar sees every fragment in every frame. Here it takes one tracklet of each, of 30 s, at some time of the pass.
With `--telescope` that has no ranges, and errors of 2 arcsec. Each figure is the median over draws of the fragments.
The true centroid is the mean of the members that the gate let in. The true extent is the smallest ellipsoid about it
that holds all but strays.
"""

from typing import NamedTuple, get_args

import numpy as np

from benchmarks.enclosing import smallest_enclosing
from benchmarks.measuring import parser_for, print_table
from stream_tracker.astro.constants import LIGHT_SPEED
from stream_tracker.astro.elements import (
    LONGITUDE,
    POSITION,
    VELOCITY,
    elements_from_state,
    state_from_elements,
    state_jacobian,
)
from stream_tracker.astro.propagation.numerical import propagate_bundle
from stream_tracker.astro.time import parse_utc
from stream_tracker.breakups.detection.origin import Origin, typical_scale_km_s
from stream_tracker.breakups.extent.angles import frame_of
from stream_tracker.breakups.extent.cloud_filter import (
    about_members,
    first_estimate,
    frame_size,
    in_gate,
    predict,
    update,
)
from stream_tracker.breakups.extent.ellipsoids import squared_distances
from stream_tracker.breakups.extent.similarity import bhattacharyya
from stream_tracker.breakups.sightings import sighting_of
from stream_tracker.compiled import Array
from stream_tracker.messages.breakup_settings import BreakupSettings, Similarity
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image, Tracklet
from stream_tracker.simulation.fragmentation import draw_fragments

SIGMA_RANGE_KM = 0.015
RADAR_RAD = np.radians(0.015)  # Table 6.2 prints radians; 5.4.3 has degrees
TELESCOPE_RAD = np.radians(2 / 3600)
_IMAGES_S = np.linspace(-30, 0, 7)


class Case(NamedTuple):
    epoch: str
    elements: tuple[float, ...]  # in the order of `astro.elements`
    fragments: int
    place: tuple[float, float, float]  # latitude, longitude and height of the station
    pass_s: tuple[float, float]  # after the breakup


# The thesis names each station's region only, and gives no start for two of the passes.
CASES = {
    "leo": Case(
        "2016-01-01T00:07:00",
        (0.00110737, 0.000170519, 0.000571731, 0.0546494, -0.310388, 5.61464),
        227,
        (34.0, -106.9, 1500),
        (300, 840),
    ),
    "geo": Case(
        "2016-01-01T12:00:00", (7.2916e-5, 0.0, 0.0, 2.4e-5, 0.000738, 3.185), 125, (30.57, -86.21, 40), (240, 2040)
    ),
    "heo": Case(
        "2016-01-01T07:00:00",
        (0.000165434, 0.72654, -2.81092e-6, 0.0874894, -6.26118e-7, 0.989781),
        43,
        (-7.91, -14.4, 60),
        (240, 2940),
    ),
}


def draw_orbits(case: Case, rng: np.random.Generator) -> Array:
    """The fragments' orbit vectors at the breakup."""
    parent, drawn = (
        elements_from_state(state_from_elements(np.array(case.elements))),
        draw_fragments(case.fragments, rng),
    )
    elements = elements_from_state(state_from_elements(parent) + np.pad(drawn.delta_v_km_s, ((0, 0), (3, 0))))
    elements[:, LONGITUDE] += 2 * np.pi * np.round((parent[LONGITUDE] - elements[:, LONGITUDE]) / (2 * np.pi))
    return np.column_stack([elements, np.outer(drawn.area_to_mass_m2_kg, (1.3, 2.2))])


def observe(case: Case, orbits: Array, telescope: bool, rng: np.random.Generator) -> Array:
    """One sighting of each orbit."""
    site, start, rows = Site("station", *case.place, 1.0, angles="inertial"), parse_utc(case.epoch), []
    sigma = TELESCOPE_RAD if telescope else RADAR_RAD
    for orbit in orbits:
        times = start + rng.uniform(*case.pass_s) + _IMAGES_S
        states = state_from_elements(propagate_bundle(orbit[None], start, times)[:, 0])
        sights = states[:, POSITION] - [site.state_gcrf(time)[POSITION] for time in times]
        sights -= states[:, VELOCITY] * np.linalg.norm(sights, axis=1, keepdims=True) / LIGHT_SPEED
        ranges = np.linalg.norm(sights, axis=1)
        x, y, z = (sights / ranges[:, None] + rng.normal(0, sigma, sights.shape)).T
        ranges += rng.normal(0, SIGMA_RANGE_KM, len(ranges))
        table = np.column_stack([times, np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y)), ranges]).tolist()
        images = tuple(
            Image(time, ra, dec, sigma, None, *((None, None) if telescope else (distance, SIGMA_RANGE_KM)))
            for time, ra, dec, distance in table
        )
        rows.append(sighting_of(reduce_tracklet(Tracklet("a", site.name, images), site).attributable, Calibration()))
    return np.array(rows)


def origin_of(case: Case, settings: BreakupSettings) -> Origin:
    return Origin(
        time=parse_utc(case.epoch),
        state_gcrf=state_from_elements(np.array(case.elements)),
        delta_v_scale_km_s=typical_scale_km_s(settings),
        sigma_time_s=1.0,
        slack_km=1.0,
        slack_s=1.0,
        parent_id="parent",
    )


def run_case(case: Case, seed: int, settings: BreakupSettings, telescope: bool = False) -> dict[str, float]:
    rng, origin = np.random.default_rng(seed), origin_of(case, settings)
    orbits, end = draw_orbits(case, rng), origin.time + case.pass_s[-1]
    orbits = orbits[
        [np.isfinite(propagate_bundle(orbit[None], origin.time, np.array([end]))).all() for orbit in orbits]
    ]
    rows = observe(case, orbits, telescope, rng)
    filtered, taken = first_estimate(origin), []
    while len(part := rows[len(taken) : len(taken) + frame_size(filtered)]):
        taken += [in_gate(filtered, frame_of(origin, row[None]), settings).any() for row in part]
        filtered = update(filtered, frame_of(origin, part), settings, rng)
    estimate = predict(about_members(filtered, 0), end)
    members = np.array([propagate_bundle(orbit[None], origin.time, np.array([end]))[0, 0] for orbit in orbits])
    squares = squared_distances(members - estimate.centroid, estimate.extent)
    gated, centroid = members[squares < settings.gate**2], members[taken].mean(axis=0)
    jacobian = state_jacobian(estimate.centroid)[POSITION]
    said, true = (jacobian @ extent @ jacobian.T for extent in (estimate.extent, smallest_enclosing(gated - centroid)))
    return {
        "centroid_error_km": float(np.linalg.norm(jacobian @ (estimate.centroid - centroid))),
        "centroid_sigma_km": float(np.sqrt(np.trace(jacobian @ estimate.covariance @ jacobian.T))),
        "share_inside": float(np.mean(squares <= 1)),
        "bhattacharyya_position": float(bhattacharyya(said, true)),
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--particles", type=int, default=BreakupSettings().particles)
    parser.add_argument("--similarity", choices=["likelihood", *get_args(Similarity)], default="likelihood")
    parser.add_argument("--telescope", "--angles-only", action="store_true")
    options = parser.parse_args()
    settings, rows = BreakupSettings(particles=options.particles, similarity=options.similarity), []
    for name in options.case or CASES:
        runs = [run_case(CASES[name], seed, settings, options.telescope) for seed in range(options.seeds)]
        rows.append({"case": name} | {figure: float(np.median([run[figure] for run in runs])) for figure in runs[0]})
    print_table(rows)


if __name__ == "__main__":
    main()
