"""Measure each site against the catalogue from time to time, correct for its errors, and say so."""

import math

import msgspec
import numpy as np

from stream_tracker.astro.constants import ARCSEC, DAY
from stream_tracker.catalog import site_errors
from stream_tracker.catalog.ledger import Ledger
from stream_tracker.catalog.site_errors import UNITS, Finding, find_faults
from stream_tracker.catalog.site_residuals import sample_residuals, wander
from stream_tracker.catalog.state import SiteState
from stream_tracker.messages import events
from stream_tracker.messages.events import BiasCause
from stream_tracker.messages.exchange import Calibrated
from stream_tracker.messages.records import SiteRecord
from stream_tracker.observations.site import UNCALIBRATED, Calibration, Site
from stream_tracker.observations.tracklet import ReducedTracklet

_FIRST_PASS, _PASS_GROWTH = 16, 1.7  # tracklets linked
_BLAME_LOG_ODDS, _PARDON_LOG_ODDS = 10.0, 3.0
_CAUSE_LOG_ODDS = 4.0
_SMALLEST_FAULT = 1.0  # in site_errors.UNITS
_LEAST_WANDER = 0.12  # of the noise of one image
_SCATTER_MEMORY = 20_000.0  # degrees of freedom
_NOISE_FREEDOM = 60
_NOISE_TOLERANCE, _NOISE_FAULT = 1.15, 1.5


def give_site(ledger: Ledger, site: Site) -> None:
    """A site whose facts have changed is measured afresh."""
    state = ledger.state.sites.get(site.name)
    if state is None or state.record.site != site:
        ledger.state.sites[site.name] = SiteState(SiteRecord(site, UNCALIBRATED))
        _publish(ledger, site.name)


def _publish(ledger: Ledger, name: str) -> None:
    calibration = ledger.state.sites[name].record.calibration
    ledger.table.calibrate(name, calibration)
    ledger.outcome.notices.append(Calibrated(name, calibration))
    ledger.reports.site_changed(name)


def note_scatter(site: SiteState, tracklet: ReducedTracklet) -> None:
    """The scatter of images about a smooth arc gives the noise without any orbit."""
    if freedom := tracklet.scatter_freedom:
        usual = site.scatter / site.scatter_freedom if site.scatter_freedom > 10 else math.inf
        fading = 1 - min(freedom / _SCATTER_MEMORY, 0.5)
        site.scatter = fading * site.scatter + min(tracklet.scatter, usual * (2 * freedom + 8), 1e6 * freedom)
        site.scatter_freedom = fading * site.scatter_freedom + freedom


def is_due(ledger: Ledger, agreed: float) -> bool:
    state = ledger.state
    since = state.linked - state.linked_at_calibration
    if since < _FIRST_PASS:
        return False
    overdue = state.clock.calibrated_at is not None and agreed - state.clock.calibrated_at > DAY
    return overdue or state.linked > _PASS_GROWTH * state.linked_at_calibration


def calibrate(ledger: Ledger, agreed: float) -> bool:
    """True if some site changed enough for its tracks to be worth re-fitting."""
    state = ledger.state
    state.linked_at_calibration, state.clock.calibrated_at = state.linked, agreed
    names = sorted({tracklet.site for tracklet in ledger.table})
    sample = sample_residuals(ledger, names)
    records = [state.sites[name].record for name in names]
    present = np.array([_errors(record.calibration) for record in records]) / UNITS
    findings = find_faults(sample.information, sample.pull + sample.information @ present.ravel())
    causes = [_cause(finding, record.cause) for finding, record in zip(findings, records, strict=True)]
    unseen = sample.information.diagonal()[:: site_errors.PARAMETERS] == 0
    errors = np.array([finding.errors * (cause != "none") for finding, cause in zip(findings, causes, strict=True)])
    errors[:, 3] = errors[:, 3].round()
    errors[unseen] = (present * UNITS)[unseen]

    changed = []
    for number, (name, record) in enumerate(zip(names, records, strict=True)):
        before, scale = record.calibration, _noise_scale(state.sites[name])
        noise = scale * record.site.sigma_arcsec * ARCSEC
        shared = wander(sample, number, (errors / UNITS - present).ravel(), before.wander_rad)
        shared = before.wander_rad if shared is None else max(shared, _LEAST_WANDER * noise)
        east, north, clock, aberration = errors[number].tolist()
        after = Calibration(east, north, clock, aberration, scale, shared)
        cause = record.cause if unseen[number] else causes[number]
        if cause in ("none", "noise"):
            cause = "noise" if scale > _NOISE_FAULT else "none"
        state.sites[name].record = SiteRecord(record.site, after, cause, _message(record.site, after, cause))
        _publish(ledger, name)
        moved = np.abs(errors[number] / UNITS - present[number]).max()
        if cause != record.cause or moved > _SMALLEST_FAULT:
            _announce(ledger, state.sites[name].record)
        widths = [
            math.hypot(c.wander_rad, 0.5 * c.noise_scale * record.site.sigma_arcsec * ARCSEC) for c in (before, after)
        ]
        if max(widths) > 1.5 * min(widths) or moved * ARCSEC > 0.5 * min(widths):
            changed.append(name)
    if changed:
        table = ledger.table
        touched = (t.number for t in state.tracks.values() if any(table[m].tracklet.site in changed for m in t.members))
        state.stale = list(dict.fromkeys([*state.stale, *touched]))
    return bool(changed)


def _errors(calibration: Calibration) -> tuple[float, ...]:
    return msgspec.structs.astuple(calibration)[: site_errors.PARAMETERS]


def _noise_scale(site: SiteState) -> float:
    if site.scatter_freedom < _NOISE_FREEDOM:
        return 1.0
    scale, doubt = math.sqrt(site.scatter / site.scatter_freedom), 1 + 2 / math.sqrt(site.scatter_freedom)
    if scale > _NOISE_TOLERANCE * doubt:
        return scale
    # Real errors have heavier tails than their scatter suggests, so a site is promoted with caution.
    return max(scale * doubt * _NOISE_TOLERANCE, 0.3) if scale * doubt * _NOISE_FAULT < 1 else 1.0


def _cause(finding: Finding, earlier: BiasCause) -> BiasCause:
    odds, size = finding.log_odds, np.abs(finding.errors / UNITS)
    accused = earlier not in ("none", "noise")
    if not odds.max() > (_PARDON_LOG_ODDS if accused else _BLAME_LOG_ODDS):
        return "none"
    if size.max() < _SMALLEST_FAULT * (0.5 if accused else 1):
        return "none"
    if finding.kind in (site_errors.ABERRATION_TWICE, site_errors.ABERRATION_MISSING):
        return "wrong_angles_setting"
    clock = max(odds[site_errors.CLOCK], odds[site_errors.OFFSET_AND_CLOCK]) - odds[site_errors.OFFSET]
    if abs(clock) < _CAUSE_LOG_ODDS and size[1] < 0.5 * _SMALLEST_FAULT:
        return "clock_error_or_ra_offset"
    return "clock_error" if clock > 0 else "angle_offset"


def _as_east_and_clock(calibration: Calibration) -> tuple[float, float]:
    """The whole error along the belt, read as an offset in arcseconds, and as a clock error in seconds."""
    east = calibration.east_rad / ARCSEC - calibration.clock_s / UNITS[2]
    return float(east), float(-east * UNITS[2])


def _message(site: Site, calibration: Calibration, cause: BiasCause) -> str:
    offset = f"{calibration.east_rad / ARCSEC:+.1f} arcsec east and {calibration.north_rad / ARCSEC:+.1f} north"
    east, clock = _as_east_and_clock(calibration)
    other = "inertial" if site.angles == "astrometric" else "astrometric"
    also = f" Its angles are also off by {offset}." if math.hypot(*_errors(calibration)[:2]) > ARCSEC else ""
    return {
        "none": "",
        "noise": f"Its noise is {calibration.noise_scale * site.sigma_arcsec:.1f} arcsec, not {site.sigma_arcsec:g}.",
        "angle_offset": f"Its angles are off by {offset}.",
        "clock_error": f"Its clock is off by {calibration.clock_s:+.2f} s.{also}",
        "clock_error_or_ra_offset": f"Its clock is off by {clock:+.2f} s, or its right ascension by {east:+.1f} arcsec. "
        "At GEO these look alike; tracklets of inclined or lower orbits would tell them apart.",
        "wrong_angles_setting": f"Aberration is applied {'twice' if calibration.aberration > 0 else 'not at all'}: "
        f"its angles setting is {site.angles}, and should be {other}.",
    }[cause]


def _announce(ledger: Ledger, record: SiteRecord) -> None:
    calibration = record.calibration
    east, clock = calibration.east_rad / ARCSEC, calibration.clock_s
    if record.cause == "clock_error_or_ra_offset":
        east, clock = _as_east_and_clock(calibration)
    ledger.emit(
        events.SiteBias,
        site=record.site.name,
        cause=record.cause,
        message=record.message or "It now agrees with the other sites.",
        offset_east_arcsec=round(east, 2),
        offset_north_arcsec=round(calibration.north_rad / ARCSEC, 2),
        clock_error_s=round(clock, 4),
        noise_arcsec=round(calibration.noise_scale * record.site.sigma_arcsec, 2),
    )
