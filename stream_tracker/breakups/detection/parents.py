"""Which track broke up, and when: a search along each nearby track's orbit."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_tracker.astro.constants import MU, TWO_PI
from stream_tracker.astro.elements import (
    ECCENTRICITY,
    ECCENTRICITY_AND_TILT,
    LONGITUDE,
    MEAN_MOTION,
    TILT,
    TILT_X,
    TILT_Y,
)
from stream_tracker.astro.orbit import Orbit
from stream_tracker.breakups import ejection
from stream_tracker.breakups.catalog_view import CatalogView
from stream_tracker.breakups.detection.origin import (
    Finding,
    Origin,
    fit_under,
    likelihood_ratios,
    log_ratio,
    origin_rows,
    phases_along,
    scan_origins,
    spaced,
)
from stream_tracker.breakups.sightings import DIRECTION, OBSERVER, TIME
from stream_tracker.compiled import Array

# A parent can survive its breakup, but a track that is seen afterwards is far more often a neighbour.
LOG_SURVIVAL = math.log(0.01)
_STEPS_A_TURN, _MOST_STEPS = 20, 240
_FARTHEST_KM_S = 0.5


class _Suspect(NamedTuple):
    track_id: str
    orbit: Orbit
    last_seen: float
    time: float
    step_s: float
    log_ratio: float


def search_parents(
    catalog: CatalogView,
    rows: Array,
    delta_v_scale: float,
    earliest: float,
    most: int,
    least_log_ratio: float,
    known: Origin | None = None,
    fragments: Collection[str] = (),
    among: Collection[str] | None = None,
) -> list[Finding]:
    """The likeliest origin on each of at most `most` tracks, best first. Hopeless ones are left out.

    The parent of the `known` origin is always tried, and the tracks of `fragments` never. Without `among`, the
    nearest of all tracks are.
    """
    # A track's own leads may begin with strangers that came before its breakup.
    sample = spaced(rows, 3 * most) if among is None else rows[-3 * most :].copy()
    latest = float(np.sort(sample[:, TIME])[len(sample) // 4 if among is None else -3])
    if among is None:
        tracks = dict(_nearest_tracks(catalog, sample, most, fragments))
    else:
        tracks = {name: orbit for name in among if (orbit := catalog.orbit(name))}
    if known and known.parent_id and known.parent_id not in tracks:
        orbit = catalog.orbit(known.parent_id) or catalog.orbit_before(known.parent_id, known.time)
        tracks |= {known.parent_id: orbit} if orbit else {}
    suspects = [
        suspect
        for track_id, orbit in tracks.items()
        for suspect in _scan(catalog, track_id, orbit, sample, delta_v_scale, (earliest, latest))
    ]
    bar = max([least_log_ratio] + [0.8 * suspect.log_ratio - 5 for suspect in suspects])
    peaks: dict[str, list[Finding]] = {}
    for suspect in sorted(suspects, key=lambda suspect: -suspect.log_ratio)[:most]:
        if suspect.log_ratio >= bar:
            peaks.setdefault(suspect.track_id, []).append(_zoom(catalog, suspect, rows, delta_v_scale))
    return sorted(map(_best_of, peaks.values()), key=lambda found: -found.log_ratio)


def _best_of(peaks: list[Finding]) -> Finding:
    origin, best = max(peaks, key=lambda found: found.log_ratio)
    weights = [math.exp(found.log_ratio - best) for found in peaks]
    square = np.average([(found.origin.time - origin.time) ** 2 for found in peaks], weights=weights)
    return Finding(replace(origin, rivals_s=math.sqrt(square)), best)


def is_seen_since(origin: Origin, catalog: CatalogView) -> bool:
    """Whether the parent has been seen on its old orbit after the breakup."""
    if origin.parent_id is None:
        return False
    return catalog.last_seen(origin.parent_id, origin.time - origin.period_s) > origin.time + 2 * origin.sigma_time_s


def position_sigma_km(orbit: Orbit, time: float) -> float:
    """Roughly how well the orbit gives a position then: the error along the track, and some for the model."""
    age, motion, covariance = time - orbit.epoch, orbit.mean[MEAN_MOTION], orbit.covariance
    along = covariance[LONGITUDE, LONGITUDE] + age * (2 * covariance[0, LONGITUDE] + age * covariance[0, 0])
    return math.sqrt(
        (MU / motion**2) ** (2 / 3) * (along + 4 * np.trace(covariance[ECCENTRICITY_AND_TILT, ECCENTRICITY_AND_TILT]))
        + 1.0
    )


def _nearest_tracks(catalog: CatalogView, rows: Array, most: int, left_out: Collection[str]) -> list[tuple[str, Orbit]]:
    """The tracks from which the smallest delta-vs would lead to the sightings."""
    tracks = [track for track in catalog.orbits().items() if track[0] not in left_out]
    if not tracks:
        return []
    means, epochs = np.array([orbit.mean for _, orbit in tracks]), np.array([orbit.epoch for _, orbit in tracks])
    near = np.flatnonzero(_could_be_near(means, epochs, rows[len(rows) // 2]))
    found = ejection.nearest_phases(means[near], epochs[near], spaced(rows, 3))
    speeds = (MU * means[near, MEAN_MOTION, None]) ** (1 / 3)
    needed = np.hypot(found[..., 1], found[..., 0] * speeds / 8).mean(axis=1)
    # One that is seen among the fragments comes after those that have gone missing.
    order = np.argsort(needed * np.where(epochs[near] > rows[:, TIME].min(), 2, 1), kind="stable")[:most]
    return [tracks[near[index]] for index in order if needed[index] < _FARTHEST_KM_S]


def _could_be_near(means: Array, epochs: Array, row: Array) -> Array:
    """A quick cut: a high, round orbit must be close to the line of sight in plane and in phase."""
    observer, direction = row[OBSERVER : OBSERVER + 3], row[DIRECTION : DIRECTION + 3]
    radius, reach = (MU / means[:, MEAN_MOTION] ** 2) ** (1 / 3), observer @ direction
    distance = np.sqrt(np.maximum(reach**2 + radius**2 - observer @ observer, 0)) - reach
    x, y, z = (observer + distance[:, None] * direction).T / radius
    off_plane = 2 * (means[:, TILT_Y] * x - means[:, TILT_X] * y) + z
    lead = np.arctan2(y, x) - means[:, LONGITUDE] - means[:, MEAN_MOTION] * (row[TIME] - epochs)
    belt = (
        (radius > 30_000)
        & (np.abs(means[:, ECCENTRICITY]).max(axis=1) < 0.05)
        & (np.abs(means[:, TILT]).max(axis=1) < 0.2)
    )
    return ~belt | ((np.abs(off_plane) < 0.15) & (np.cos(lead) > 0.8))


def _log_ratios(
    suspect: _Suspect, times: Array, rows: Array, delta_v_scale: float, slack_s: float, quickly: bool = False
) -> Array:
    orbit = suspect.orbit
    slack_km = position_sigma_km(orbit, float(times.mean()))
    origins = origin_rows(times, orbit.states_at(times), delta_v_scale, slack_km, slack_s)
    phases = phases_along(orbit.mean, orbit.epoch, rows)[0]
    if quickly:
        return scan_origins(origins, rows, phases) + LOG_SURVIVAL * (times < suspect.last_seen)
    return log_ratio(likelihood_ratios(fit_under(origins, rows, phases), rows))


def _scan(
    catalog: CatalogView, track_id: str, orbit: Orbit, rows: Array, delta_v_scale: float, span: tuple[float, float]
) -> list[_Suspect]:
    """The three likeliest times. Fragments cross the parent's plane every half turn, so there are always rivals."""
    earliest, latest = span
    last_seen, first = catalog.last_seen(track_id, earliest), float(rows[:, TIME].min())
    if orbit.epoch > first - 600:  # the track may have taken fragments for the parent
        before = catalog.orbit_before(track_id, first - 600)
        if before is None:
            return []
        orbit = before
    period = TWO_PI / float(orbit.mean[MEAN_MOTION])
    step = period / _STEPS_A_TURN / (1 + 2 * math.hypot(*orbit.mean[ECCENTRICITY]))
    times = np.arange(latest - step / 4, max(min(orbit.epoch, last_seen, latest) - period / 4, earliest), -step)[
        :_MOST_STEPS
    ]
    if len(times) == 0:
        return []
    suspect = _Suspect(track_id, orbit, last_seen, 0.0, step, 0.0)
    ratios = _log_ratios(suspect, times, rows, delta_v_scale, step / 4, quickly=True)
    padded = np.pad(ratios, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((ratios >= padded[:-2]) & (ratios > padded[2:]))
    peaks = peaks[np.argsort(-ratios[peaks], kind="stable")[:3]]
    return [suspect._replace(time=float(times[peak]), log_ratio=float(ratios[peak])) for peak in peaks]


def _zoom(catalog: CatalogView, suspect: _Suspect, rows: Array, delta_v_scale: float) -> Finding:
    """Climb the peak by parabolas, with steps that shrink to its width."""
    time, step = suspect.time, suspect.step_s / 2
    if suspect.orbit.epoch > time + step:
        suspect = suspect._replace(orbit=catalog.orbit_before(suspect.track_id, time) or suspect.orbit)
    for _ in range(10):
        early, middle, late = _log_ratios(suspect, time + step * np.arange(-1.0, 2), rows, delta_v_scale, step / 4)
        bend = 2 * middle - early - late
        sigma = step / math.sqrt(bend) if bend > 0.05 else 4 * step
        shift = (late - early) / (2 * bend) if bend > 0 else math.copysign(1, late - early)
        time += step * min(max(float(shift), -1), 1)
        if abs(shift) < 1:
            if step < 2.5 * sigma:
                break
            step = max(step / 4, 2 * sigma)
    origin = Origin(
        time=time,
        state_gcrf=suspect.orbit.states_at(np.array([time]))[0],
        delta_v_scale_km_s=delta_v_scale,
        sigma_time_s=sigma,
        slack_km=position_sigma_km(suspect.orbit, time),
        slack_s=min(sigma, suspect.step_s / 4),
        parent_id=suspect.track_id,
    )
    return Finding(origin, float(middle) + LOG_SURVIVAL * (time + 2 * sigma < suspect.last_seen))
