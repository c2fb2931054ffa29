"""Put a site's new calibration in force, and say what is wrong with the site, and since when.

A fault of some nights starts at local noon or, if six objects jump together in the middle of a night, there. It is
taken to last until a later night is measured and is good.
"""

import math

import numpy as np
from msgspec.structs import replace

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.catalog.calibration import site_errors
from stream_tracker.catalog.calibration.blame import SMALLEST_FAULT
from stream_tracker.catalog.calibration.image_noise import noise_arcsec
from stream_tracker.catalog.calibration.site_errors import UNITS
from stream_tracker.catalog.state import SiteState
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array
from stream_tracker.messages import events
from stream_tracker.messages.events import BiasCause
from stream_tracker.messages.exchange import Calibrated
from stream_tracker.messages.records import SiteFault, SiteRecord
from stream_tracker.observations.calibration import Calibration, SpanErrors
from stream_tracker.observations.site import Site

_KEPT_FAULTS = 50


def lasting_errors(calibration: Calibration | SpanErrors) -> Array:
    """In rad and s, as `site_errors` orders them."""
    aberration = calibration.aberration if isinstance(calibration, Calibration) else 0.0
    return np.array([calibration.east_rad, calibration.north_rad, calibration.clock_s, aberration])


def _as_east_and_clock(calibration: Calibration) -> tuple[float, float]:
    """The whole error along the belt, read as an offset in arcseconds, and as a clock error in seconds."""
    east = calibration.east_rad / ARCSEC - calibration.clock_s / UNITS[site_errors.CLOCK_ERROR]
    return float(east), float(-east * UNITS[site_errors.CLOCK_ERROR])


def _message(site: Site, calibration: Calibration, cause: BiasCause) -> str:
    offset = f"{calibration.east_rad / ARCSEC:+.1f} arcsec east and {calibration.north_rad / ARCSEC:+.1f} north"
    east, clock = _as_east_and_clock(calibration)
    other = "inertial" if site.angles == "astrometric" else "astrometric"
    also = (
        f" Its angles are also off by {offset}."
        if math.hypot(calibration.east_rad, calibration.north_rad) > ARCSEC
        else ""
    )
    return {
        "none": "",
        "noise": f"Its noise is {calibration.noise_scale * site.sigma_arcsec:.1f} arcsec, not {site.sigma_arcsec:g}.",
        "angle_offset": f"Its angles are off by {offset}.",
        "clock_error": f"Its clock is off by {calibration.clock_s:+.2f} s.{also}",
        "clock_error_or_ra_offset": f"Its clock is off by {clock:+.2f} s, or its right ascension by "
        f"{east:+.1f} arcsec. At GEO these look alike; tracklets of inclined or lower orbits would tell them apart.",
        "wrong_angles_setting": f"Aberration is applied {'twice' if calibration.aberration > 0 else 'not at all'}: "
        f"its angles setting is {site.angles}, and should be {other}.",
    }[cause]


def _announce(
    store: TrackStore, record: SiteRecord, errors: Calibration, cause: BiasCause, message: str, **span: str | None
) -> None:
    east, clock = errors.east_rad / ARCSEC, errors.clock_s
    if cause == "clock_error_or_ra_offset":
        east, clock = _as_east_and_clock(errors)
    store.emit(
        events.SiteBias,
        site=record.site.name,
        cause=cause,
        message=message,
        offset_east_arcsec=round(east, 2),
        offset_north_arcsec=round(errors.north_rad / ARCSEC, 2),
        clock_error_s=round(clock, 4),
        noise_arcsec=record.noise_arcsec or record.site.sigma_arcsec,
        **span,
    )


def _cause_of(span: SpanErrors) -> BiasCause:
    east, north, clock, _ = np.abs(lasting_errors(span) / UNITS).tolist()
    if min(east, clock) > 0.3 * max(east, clock) and north < 0.3 * max(east, clock):
        return "clock_error_or_ra_offset"
    return "clock_error" if clock > math.hypot(east, north) else "angle_offset"


def _runs(calibration: Calibration) -> list[list[SpanErrors]]:
    """Faulty spans that follow each other, with like errors."""
    runs: list[list[SpanErrors]] = []
    for earlier, span in zip((None, *calibration.spans), calibration.spans, strict=False):
        if span.fault:
            change = np.abs((lasting_errors(span) - lasting_errors(earlier or span)) / UNITS).max()
            if earlier and earlier.fault and change < 0.5 * np.abs(lasting_errors(span) / UNITS).max():
                runs[-1].append(span)
            else:
                runs.append([span])
    return runs


def _report_faults(store: TrackStore, record: SiteRecord, told: tuple[SiteFault, ...]) -> tuple[SiteFault, ...]:
    """Announce each fault that is new, has ended or is withdrawn, and give those that stand."""
    faults, earlier = [], {fault.start: fault for fault in told}
    for run in _runs(record.calibration):
        last, start = run[-1], format_utc(run[0].start, 0)
        errors, cause = Calibration(last.east_rad, last.north_rad, last.clock_s), _cause_of(last)
        end = None if last is record.calibration.spans[-1] else format_utc(last.end, 0)
        when = f"From {start} until {end}" if end else f"Since {start}"
        faults.append(SiteFault(start, end, cause, f"{when}: {_message(record.site, errors, cause)}"))
        if (known := earlier.pop(start, None)) is None:
            _announce(store, record, errors, cause, faults[-1].message, start=start, end=end)
        if end and not (known and known.end):
            message = f"The fault that began at {start} ended by {end}. Its tracklets stay corrected."
            _announce(store, record, Calibration(), "none", message, start=start, end=end)
    for start in earlier:
        if record.calibration.spans and parse_utc(start) + 1 >= record.calibration.spans[0].start:
            _announce(store, record, Calibration(), "none", f"The fault since {start} is withdrawn.", start=start)
    return tuple(faults[-_KEPT_FAULTS:])


def publish(store: TrackStore, name: str) -> None:
    """Put the calibration of a site's record in force, here and in the linkers."""
    calibration, earlier = store.state.sites[name].record.calibration, store.table.calibration(name)
    store.table.calibrate(name, calibration)
    if calibration.changes_rates(earlier):
        store.derive_again(name)
    store.outcome.notices.append(Calibrated(name, calibration))
    store.reports.site_changed(name)


def recalibrate(store: TrackStore, site: SiteState, calibration: Calibration, cause: BiasCause) -> None:
    """With the `cause` of its lasting errors. While a passing fault lasts, the record shows that instead."""
    earlier, had_cause = site.record, site.lasting_cause
    record = SiteRecord(
        earlier.site, calibration, cause, _message(earlier.site, calibration, cause), noise_arcsec(site)
    )
    record = replace(record, faults=_report_faults(store, record, earlier.faults))
    moved = np.abs((lasting_errors(calibration) - lasting_errors(earlier.calibration)) / UNITS).max()
    if cause != had_cause or moved > SMALLEST_FAULT:
        _announce(store, record, calibration, cause, record.message or "It now agrees with the other sites.")
    if record.faults and record.faults[-1].end is None:
        record = replace(record, cause=record.faults[-1].cause, message=record.faults[-1].message)
    site.record, site.lasting = record, cause
    publish(store, record.site.name)


def mark_stale(store: TrackStore, sites: set[str], first: list[int]) -> None:
    """Have the tracks that these sites have seen reviewed when there is time: the `first`, then those that burned."""
    table, state = store.table, store.state
    touched = [
        track for track in state.tracks.values() if any(table.site_of(member) in sites for member in track.members)
    ]
    touched.sort(key=lambda track: not (track.last_burn or track.orbit.dynamics.is_active))
    state.stale = list(dict.fromkeys([*first, *(track.number for track in touched), *state.stale]))
