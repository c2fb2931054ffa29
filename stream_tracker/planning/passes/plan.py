"""The passes that a site can observe in one night: above its limit, sunlit, and in a dark sky."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

import msgspec
import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import format_utc
from stream_tracker.catalog.photometry import dimming
from stream_tracker.compiled import Array
from stream_tracker.messages.records import SiteRecord
from stream_tracker.planning.ephemerides import Ephemeris, bound_elements
from stream_tracker.planning.nights import Night
from stream_tracker.planning.passes.crossings import Crossings, Paths, Span, dark_spans
from stream_tracker.planning.pointings import MAX_REACH_DAYS, pointings_at, projected_covariances
from stream_tracker.planning.view import SkyLimits, View

_OBJECTS_AT_ONCE = 500  # some tens of megabytes
_LEAST_WINDOW_S = 1.0
_MOMENTS = 9
_EXTINCTION_MAG = 0.25  # for each air mass
_LEAD_SHARE, _LONGEST_LEAD_S = 0.1, 600.0  # of a window: the best moment keeps clear of twilight and the shadow


class NightPass(msgspec.Struct, frozen=True, kw_only=True):
    """`rise` and `set` are at the elevation limit; they and `culmination` are None unless between the two noons.

    It can be observed from `start` to `end`, but for any time in the shadow. The fields from `time` on are of its
    brightest such moment. `uncertainty_arcsec` is the long semi-axis of the 99% ellipse.
    """

    track_id: str | None
    name: str | None
    number: int | None
    status: str
    rise: str | None
    culmination: str | None
    set: str | None
    max_elevation_deg: float
    start: str
    end: str
    shadow_entry: str | None
    shadow_exit: str | None
    time: str
    ra_deg: float
    dec_deg: float
    azimuth_deg: float | None
    elevation_deg: float | None
    rate_arcsec_s: float
    range_km: float
    phase_angle_deg: float
    moon_distance_deg: float
    magnitude: float | None
    uncertainty_arcsec: float


class Plan(msgspec.Struct, frozen=True, kw_only=True):
    """`dusk` and `dawn` are None if it is never dark. `too_old` counts the orbits that cannot reach the night."""

    site: str
    night: str
    dusk: str | None
    dawn: str | None
    min_elevation_deg: float
    objects: int
    too_old: int
    passes: list[NightPass]


class Chance(NamedTuple):
    """A pass in seconds of `astro.time`, with the windows in which it can be observed."""

    subject: Ephemeris
    up: Span
    windows: list[Span]
    shadow_entry: float | None
    shadow_exit: float | None
    culmination: float | None
    max_elevation_deg: float
    best: float
    state: Array  # GCRF, at the best moment


def _overlaps(some: list[Span], others: list[Span]) -> list[Span]:
    shared = ((max(one[0], other[0]), min(one[1], other[1])) for one in some for other in others)
    return [(start, end) for start, end in shared if end - start >= _LEAST_WINDOW_S]


def _moments(windows: list[Span], found: Crossings) -> list[float]:
    """Those among which the brightest is sought."""
    moments = []
    for start, end in windows:
        lead = min(_LEAD_SHARE * (end - start), _LONGEST_LEAD_S)
        moments += [start + lead + (end - start - 2 * lead) * step / (_MOMENTS - 1) for step in range(_MOMENTS)]
        moments += [time for time, _ in found.peaks if start + lead < time < end - lead]
    return moments


def _chances(objects: Sequence[Ephemeris], paths: Paths, dark: list[Span], night: Night) -> Iterator[Chance]:
    seen = [
        (row, found, up, windows, _moments(windows, found))
        for row, found in enumerate(paths.crossings())
        for up in found.up
        if (windows := _overlaps(_overlaps([up], dark), found.sunlit))
    ]
    asked = np.array([(row, time) for row, _, up, _, moments in seen for time in (*up, *moments)]).reshape(-1, 2)
    if not seen:
        return
    rows, times = asked[:, 0].astype(int), asked[:, 1]
    elevations = paths.elevations_deg(rows, times)
    faintness = paths.dimming(rows, times) + _EXTINCTION_MAG / np.sin(np.radians(np.maximum(elevations, 2)))
    starts = np.cumsum([0, *(2 + len(moments) for *_, moments in seen)]).tolist()
    best = [first + 2 + int(faintness[first + 2 : last].argmin()) for first, last in pairwise(starts)]
    # On a whole second, so that the time as it is printed belongs with the angles.
    moments = night.start + np.round(times[best] - night.start)
    states = paths.states(rows[best], moments)
    for i, (row, found, up, windows, _) in enumerate(seen):
        height, peak = max(((high, time) for time, high in found.peaks if up[0] < time < up[1]), default=(-90.0, None))
        height = max(height, *elevations[starts[i] : starts[i] + 2].tolist())
        entries = [end for _, end in found.sunlit if up[0] < end < min(up[1], night.end)]
        exits = [start for start, _ in found.sunlit if max(up[0], night.start) < start < up[1]]
        shadow = min(entries, default=None), min(exits, default=None)
        yield Chance(objects[row], up, windows, *shadow, peak, height, float(moments[i]), states[i])


def _utc(time: float | None) -> str | None:
    return None if time is None else format_utc(time + 0.05, 1)


def _described(chances: list[Chance], record: SiteRecord, night: Night, limits: SkyLimits) -> Iterator[NightPass]:
    times, elements = (
        np.array([each.best for each in chances]),
        bound_elements(np.array([each.state for each in chances])),
    )
    by_subject = groupby(chances, attrgetter("subject"))
    covariances = np.concatenate(
        [subject.covariances_at(np.array([each.best for each in own])) for subject, own in by_subject]
    )
    usable = np.flatnonzero(np.isfinite(elements).all(axis=1) & np.isfinite(covariances).all(axis=(1, 2)))
    if not len(usable):
        return
    view, elements = View(record.site, times[usable], limits, record.calibration), elements[usable]
    pointings = pointings_at(view, elements, projected_covariances(elements, covariances[usable], view))
    phases = np.radians([each.visibility.phase_angle_deg for each in pointings])
    dimmings = dimming(np.array([each.range_km for each in pointings]), phases).tolist()
    for index, pointing, dimmer in zip(usable.tolist(), pointings, dimmings, strict=True):
        chance, sight = chances[index], pointing.visibility
        subject, (rise, end) = chance.subject, chance.up
        yield NightPass(
            track_id=subject.track_id,
            name=subject.name,
            number=subject.number,
            status=subject.status,
            rise=_utc(rise if rise > night.start else None),
            culmination=_utc(chance.culmination),
            set=_utc(end if end < night.end else None),
            max_elevation_deg=round(chance.max_elevation_deg, 2),
            start=format_utc(chance.windows[0][0] + 0.05, 1),
            end=format_utc(chance.windows[-1][1] + 0.05, 1),
            shadow_entry=_utc(chance.shadow_entry),
            shadow_exit=_utc(chance.shadow_exit),
            time=pointing.time,
            ra_deg=pointing.ra_deg,
            dec_deg=pointing.dec_deg,
            azimuth_deg=sight.azimuth_deg,
            elevation_deg=sight.elevation_deg,
            rate_arcsec_s=round(abs(complex(pointing.rate_east_arcsec_s, pointing.rate_north_arcsec_s)), 2),
            range_km=pointing.range_km,
            phase_angle_deg=sight.phase_angle_deg,
            moon_distance_deg=sight.moon_distance_deg,
            magnitude=None if subject.standard_magnitude is None else round(subject.standard_magnitude + dimmer, 1),
            uncertainty_arcsec=pointing.ellipse_99.major_arcsec,
        )


def plan_night(
    objects: Sequence[Ephemeris], record: SiteRecord, night: Night, limits: SkyLimits
) -> tuple[Plan, list[Chance]]:
    """The passes in order of their best moment, and what it takes to draw them."""
    dark, chances = dark_spans(record.site, night, limits), list[Chance]()
    reaching = [each for each in objects if abs(night.start - each.epoch) <= MAX_REACH_DAYS * DAY]
    for first in range(0, len(reaching) if dark else 0, _OBJECTS_AT_ONCE):
        some = reaching[first : first + _OBJECTS_AT_ONCE]
        chances += _chances(some, Paths(some, record.site, night, limits), dark, night)
    passes = list(_described(chances, record, night, limits)) if chances else []
    plan = Plan(
        site=record.site.name,
        night=night.date,
        dusk=_utc(dark[0][0] if dark else None),
        dawn=_utc(dark[-1][1] if dark else None),
        min_elevation_deg=limits.min_elevation_deg,
        objects=len(objects),
        too_old=len(objects) - len(reaching),
        passes=sorted(passes, key=attrgetter("time")),
    )
    return plan, chances
