"""Measure each site against the catalogue from time to time, correct for its errors, and say so."""

import math
from operator import attrgetter

import msgspec
import numpy as np

from stream_tracker.astro.constants import ARCSEC, DAY
from stream_tracker.catalog.calibration import site_errors
from stream_tracker.catalog.calibration.site_errors import UNITS, Finding, find_faults
from stream_tracker.catalog.calibration.site_residuals import Sample, sample_residuals, sampled_tracks, tracklet_bias
from stream_tracker.catalog.state import SiteState
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.compiled import Array
from stream_tracker.messages import events
from stream_tracker.messages.events import BiasCause
from stream_tracker.messages.exchange import Calibrated
from stream_tracker.messages.records import SiteRecord
from stream_tracker.observations.site import UNCALIBRATED, Calibration, Site
from stream_tracker.observations.tracklet import ReducedTracklet

_FIRST_PASS, _PASS_GROWTH = 16, 2.0  # tracklets linked
_SUSPECT_GROWTH = 1.5  # in place of that, while a site is under suspicion
_FAULT_LOG_ODDS = 12.0  # that sites disagree
_BLAME_LOG_ODDS = 3.5  # that it is this site's fault and not the others'; mostly the prior can say that
_ONCE_BLAMED = 0.3  # thresholds shrink by this, so that a finding does not flicker
_CAUSE_LOG_ODDS = 4.0
_SMALLEST_FAULT = 1.0  # in site_errors.UNITS
_LEAST_TRACKLET_BIAS = 0.12  # of the noise of one image
_SCATTER_MEMORY = 20_000.0  # degrees of freedom
_NOISE_FREEDOM = 60
_NOISE_TOLERANCE, _NOISE_FAULT, _NOISE_HEADROOM = 1.15, 1.5, 3.0

_suspected = attrgetter("suspected")


def give_site(store: TrackStore, site: Site) -> None:
    """A site whose facts have changed is measured afresh."""
    state = store.state.sites.get(site.name)
    if state is None or state.record.site != site:
        store.state.sites[site.name] = SiteState(SiteRecord(site, UNCALIBRATED))
        _publish(store, site.name)


def _publish(store: TrackStore, name: str) -> None:
    calibration, earlier = store.state.sites[name].record.calibration, store.table.calibration(name)
    store.table.calibrate(name, calibration)
    if calibration.noise_scale != earlier.noise_scale:
        store.derive_again()
    store.outcome.notices.append(Calibrated(name, calibration))
    store.reports.site_changed(name)


def note_scatter(site: SiteState, tracklet: ReducedTracklet) -> None:
    """The scatter of images about a smooth arc gives the noise without any orbit."""
    if freedom := tracklet.scatter_freedom:
        usual = site.scatter / site.scatter_freedom if site.scatter_freedom > 10 else math.inf
        fading = 1 - min(freedom / _SCATTER_MEMORY, 0.5)
        site.scatter = fading * site.scatter + min(tracklet.scatter, usual * (2 * freedom + 8), 1e6 * freedom)
        site.scatter_freedom = fading * site.scatter_freedom + freedom


def is_due(store: TrackStore, agreed: float) -> bool:
    state = store.state
    since = state.linked - state.linked_at_calibration
    if since < _FIRST_PASS:
        return False
    if state.clock.calibrated_at is not None and agreed - state.clock.calibrated_at > DAY:
        return True
    if state.linked > _PASS_GROWTH * state.linked_at_calibration:
        return True
    return state.linked > _SUSPECT_GROWTH * state.linked_at_calibration and any(map(_suspected, state.sites.values()))


def _corrected(sample: Sample, sites: list[SiteState], before: list[Calibration], errors: Array) -> list[Calibration]:
    """Calibrations with these errors, and the tracklet bias that they leave. A site outside the sample is unchanged."""
    unseen = sample.information.diagonal()[:: site_errors.PARAMETERS] == 0
    present = np.array([_errors(calibration) for calibration in before])
    errors = np.where(unseen[:, None], present, errors)
    errors[:, site_errors.ABERRATION] = errors[:, site_errors.ABERRATION].round()
    calibrations = []
    for number, (site, earlier) in enumerate(zip(sites, before, strict=True)):
        scale = _noise_scale(site)
        shared = tracklet_bias(sample, number, ((errors - present) / UNITS).ravel(), earlier.wander_rad)
        least = _LEAST_TRACKLET_BIAS * scale * site.record.site.sigma_arcsec * ARCSEC
        east, north, clock, aberration = errors[number].tolist()
        shared = earlier.wander_rad if shared is None else max(shared, least)
        calibrations.append(Calibration(east, north, clock, aberration + 0.0, scale, shared))
    return calibrations


def _measure(store: TrackStore, sites: list[SiteState]) -> tuple[list[Calibration], list[BiasCause]]:
    """A suspected fault is looked at again, on more tracks and with the sharper weights that correcting it allows."""
    names, trial = [site.record.site.name for site in sites], [site.record.calibration for site in sites]
    for thorough in (False, True):
        sample = sample_residuals(store, sampled_tracks(store, thorough), dict(zip(names, trial, strict=True)))
        present = np.array([_errors(calibration) for calibration in trial]) / UNITS
        findings = find_faults(sample.information, sample.pull + sample.information @ present.ravel())
        errors = np.array([finding.errors for finding in findings])
        suspected = any(f.kind != site_errors.GOOD for f in findings) or any(s.record.cause != "none" for s in sites)
        if thorough or not suspected:
            break
        trial = _corrected(sample, sites, trial, errors)
    seen = sample.information.diagonal()[:: site_errors.PARAMETERS] > 0
    causes = [
        _considered_cause(finding, site) if sampled else site.record.cause
        for finding, site, sampled in zip(findings, sites, seen, strict=True)
    ]
    return _corrected(sample, sites, trial, errors * np.array([[cause != "none"] for cause in causes])), causes


def calibrate(store: TrackStore, agreed: float) -> bool:
    """True if some site changed enough for its tracks to be worth re-fitting."""
    state = store.state
    state.linked_at_calibration, state.clock.calibrated_at = state.linked, agreed
    names = sorted({tracklet.tracklet.site for tracklet in store.table})
    sites, changed = [state.sites[name] for name in names], []
    for site, after, cause in zip(sites, *_measure(store, sites), strict=True):
        record, before = site.record, site.record.calibration
        if cause in ("none", "noise"):
            cause = "noise" if after.noise_scale > _NOISE_FAULT else "none"
        site.record = SiteRecord(record.site, after, cause, _message(record.site, after, cause), _noise_arcsec(site))
        _publish(store, record.site.name)
        moved = np.abs(np.subtract(_errors(after), _errors(before)) / UNITS).max()
        if cause != record.cause or moved > _SMALLEST_FAULT:
            _announce(store, site.record)
        noise = 0.5 * record.site.sigma_arcsec * ARCSEC
        widths = [math.hypot(c.wander_rad, noise * c.noise_scale) for c in (before, after)]
        if max(widths) > 1.5 * min(widths) or moved * ARCSEC > 0.5 * min(widths):
            changed.append(record.site.name)
    if changed:
        table = store.table
        touched = (t.number for t in state.tracks.values() if any(table[m].tracklet.site in changed for m in t.members))
        state.stale = list(dict.fromkeys([*state.stale, *touched]))
    return bool(changed)


def _errors(calibration: Calibration) -> tuple[float, ...]:
    return msgspec.structs.astuple(calibration)[: site_errors.PARAMETERS]


def _noise_scale(site: SiteState) -> float:
    if site.scatter_freedom < _NOISE_FREEDOM:
        return 1.0
    scale, doubt = math.sqrt(site.scatter / site.scatter_freedom), 1 + 3 / math.sqrt(site.scatter_freedom)
    if scale > _NOISE_TOLERANCE * doubt:
        return scale
    # Faint objects scatter more than a site's average, so only a gross overstatement is corrected, and by part.
    return min(max(_NOISE_HEADROOM * scale * doubt, 0.1), 1.0)


def _noise_arcsec(site: SiteState) -> float | None:
    enough = site.scatter_freedom >= _NOISE_FREEDOM
    return round(math.sqrt(site.scatter / site.scatter_freedom) * site.record.site.sigma_arcsec, 2) if enough else None


def _considered_cause(finding: Finding, site: SiteState) -> BiasCause:
    """Blame that rests mostly on the prior must be found twice: early on, two bad sites can outvote a good one."""
    cause, suspected = _cause(finding, site.record.cause), site.suspected
    new = cause != "none" and site.record.cause in ("none", "noise")
    site.suspected = new and not suspected and bool(finding.log_odds.max() < _FAULT_LOG_ODDS)
    return "none" if site.suspected else cause


def _cause(finding: Finding, earlier: BiasCause) -> BiasCause:
    odds, size = finding.log_odds, np.abs(finding.errors / UNITS)
    leniency = 1.0 if earlier in ("none", "noise") else _ONCE_BLAMED
    something_is_wrong = (
        finding.kind != site_errors.GOOD and odds.max() - odds[site_errors.GOOD] > leniency * _FAULT_LOG_ODDS
    )
    if not (something_is_wrong and odds.max() > leniency * _BLAME_LOG_ODDS and size.max() > leniency * _SMALLEST_FAULT):
        return "none"
    if finding.kind in (site_errors.ABERRATION_TWICE, site_errors.ABERRATION_MISSING):
        return "wrong_angles_setting"
    clock = max(odds[site_errors.CLOCK], odds[site_errors.OFFSET_AND_CLOCK]) - odds[site_errors.OFFSET]
    if abs(clock) < _CAUSE_LOG_ODDS and size[site_errors.NORTH] < 0.5 * _SMALLEST_FAULT:
        return "clock_error_or_ra_offset"
    return "clock_error" if clock > 0 else "angle_offset"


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


def _announce(store: TrackStore, record: SiteRecord) -> None:
    calibration = record.calibration
    east, clock = calibration.east_rad / ARCSEC, calibration.clock_s
    if record.cause == "clock_error_or_ra_offset":
        east, clock = _as_east_and_clock(calibration)
    store.emit(
        events.SiteBias,
        site=record.site.name,
        cause=record.cause,
        message=record.message or "It now agrees with the other sites.",
        offset_east_arcsec=round(east, 2),
        offset_north_arcsec=round(calibration.north_rad / ARCSEC, 2),
        clock_error_s=round(clock, 4),
        noise_arcsec=record.noise_arcsec or record.site.sigma_arcsec,
    )
