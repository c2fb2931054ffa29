"""The question that `predict` answers, for an entry of an output folder."""

import msgspec
import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import format_utc
from stream_tracker.compiled import Array
from stream_tracker.estimation.filters.dempster_shafer import carry
from stream_tracker.formats.errors import quoted
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.messages.records import TrackRecord
from stream_tracker.planning.archive import Archive
from stream_tracker.planning.ephemerides import Ephemeris
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.fields import DEFAULT_FIELD_DEG
from stream_tracker.planning.names import shown_name
from stream_tracker.planning.pointings import MAX_REACH_DAYS
from stream_tracker.planning.prediction import Prediction, predict_orbit, predict_particles, predict_region
from stream_tracker.planning.view import SkyLimits, View

MAX_TRACK_TIMES, MAX_REGION_TIMES = 2000, 100


class Forecast(msgspec.Struct, frozen=True):
    """`status` is the track's, or `uncorrelated` for a tracklet without one, or `prior` for such a known object."""

    track_id: str | None
    tracklet_id: str | None
    name: str | None
    status: str
    predictions: list[Prediction]
    number: int | None = None


def times_between(start: float, end: float, step_s: float, most: int) -> Array:
    if end < start:
        raise PlanningError("--to is before --from")
    if (count := int((end - start) / step_s + 1e-6) + 1) > most:
        raise PlanningError(
            f"that makes {count:,} times, and the limit is {most:,}: shorten the span or lengthen the step"
        )
    return start + step_s * np.arange(count)


def _from_prior(known: KnownObject, view: View, field_deg: float) -> Prediction:
    time = float(view.times[0])
    entry = Ephemeris.of_prior(known, time)
    if abs(time - entry.epoch) > MAX_REACH_DAYS * DAY:
        raise PlanningError(
            f"the time must be within {MAX_REACH_DAYS:.0f} days of its epoch, {format_utc(entry.epoch, 0)}"
        )
    if (orbit := entry.orbit_near(time)) is None:
        raise PlanningError(f"the orbit has decayed by {format_utc(time, 0)}")
    return predict_orbit(orbit, view, field_deg)[0]


def forecast(
    archive: Archive,
    identifier: str,
    site: str,
    times: Array,
    limits: SkyLimits | None = None,
    field_deg: float = DEFAULT_FIELD_DEG,
    observer_gcrf_km: Array | None = None,
) -> Forecast:
    record, found, orbits = archive.site(site), archive.find(identifier), archive.settings.orbits
    if observer_gcrf_km is not None and not record.site.in_orbit:
        raise PlanningError(f"site {quoted(site)} is on the ground, so it takes no --observer")
    view = View(record.site, times, limits, record.calibration, observer_gcrf_km)
    try:
        if isinstance(found, TrackRecord):
            particles = None
            if found.status == "tentative" and found.belief is not None:
                members = [archive.tracklet(member) for member in found.tracklet_ids]
                particles = carry(members, orbits, calibration_of=archive.calibration)
            if particles is not None and particles.masses.plausibility > 0:
                predictions = predict_particles(found.orbit, particles, view, field_deg)
            else:
                predictions = predict_orbit(found.orbit, view, field_deg)
            return Forecast(
                found.track_id, None, found.name and shown_name(found), found.status, predictions, found.number
            )
        if isinstance(found, KnownObject):
            predictions = [_from_prior(found, view.at(index), field_deg) for index in range(len(times))]
            return Forecast(None, None, found.name, "prior", predictions, found.number)
        if len(times) > MAX_REGION_TIMES:
            raise PlanningError(f"it has no track, and its region is flown to at most {MAX_REGION_TIMES} times")
        noise_scale = archive.calibration(found.site).noise_scale
        predictions = predict_region(found.attributable, orbits, view, field_deg, noise_scale)
        return Forecast(None, identifier, None, "uncorrelated", predictions)
    except PlanningError as error:
        raise PlanningError(f"cannot predict {quoted(identifier)}: {error}") from None
