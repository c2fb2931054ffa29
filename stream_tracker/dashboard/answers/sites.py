"""How each telescope is doing.

A site's bias is the correction that the catalogue applies or, where it applies none, the median of its residuals. It is
silent after 4 hours without a tracklet with the Sun below -18 degrees, allowing for its usual delay. It is late if its
latest 200 tracklets came a median of over 30 minutes behind the observation clock.
"""

import math
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from stream_tracker.astro.constants import ARCSEC, DAY, HOUR
from stream_tracker.dashboard.positions import sun_elevation_deg
from stream_tracker.dashboard.query import NotFoundError, Query
from stream_tracker.dashboard.snapshot import Snapshot, utc
from stream_tracker.messages.events import SiteBias
from stream_tracker.messages.records import SiteRecord
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.site import Site

# Half a night without a tracklet is more than passing cloud.
SILENT_AFTER_DARK_S = 4 * HOUR
# Reduction and upload take minutes; past this, follow-up on the same night suffers.
LATE_AFTER_S = 0.5 * HOUR
DARK_BELOW_DEG = -18.0

_SLOT_S = 900.0
_LONGEST_LOOK_BACK_S = 30 * DAY
_LATEST_TRACKLETS = 200


class SiteReport(msgspec.Struct, frozen=True, kw_only=True):
    site: str
    state: str
    lat_deg: float | None
    lon_deg: float | None
    height_m: float | None
    angles: str
    tracklets: int
    uncorrelated: int
    linked_share: float | None
    sigma_arcsec: float
    noise_arcsec: float | None
    residual_rms_arcsec: float | None
    bias_east_arcsec: float
    bias_north_arcsec: float
    corrected: bool
    clock_error_s: float
    cause: str
    message: str
    found_at: str | None
    last_seen: str | None
    delay_s: float | None
    silent: bool
    late: bool


SORT_KEYS = SiteReport.__struct_fields__


@lru_cache(maxsize=100_000)
def _can_observe(site: Site, slot: int) -> bool:
    return site.in_orbit or sun_elevation_deg(site, slot * _SLOT_S) < DARK_BELOW_DEG


def _was_dark_for_long(site: Site, since: float, until: float) -> bool:
    if not since < until:
        return False
    dark_s = 0.0
    for slot in range(int(until // _SLOT_S), math.ceil(max(since, until - _LONGEST_LOOK_BACK_S) / _SLOT_S), -1):
        dark_s += _SLOT_S * _can_observe(site, slot)
        if dark_s >= SILENT_AFTER_DARK_S:
            return True
    return False


def _as_found(site: Site, finding: SiteBias | None) -> SiteRecord:
    if finding is None:
        return SiteRecord(site)
    east, north = finding.offset_east_arcsec * ARCSEC, finding.offset_north_arcsec * ARCSEC
    return SiteRecord(site, Calibration(east, north, finding.clock_error_s), finding.cause, finding.message)


def _report(snapshot: Snapshot, record: SiteRecord, finding: SiteBias | None) -> SiteReport:
    view_model, site, noise_arcsec = snapshot.view_model, record.site, record.noise_arcsec
    if not snapshot.is_present:
        record = _as_found(site, finding)
    status_history, calibration = view_model.tracklets, record.calibration
    if record.faults and record.faults[-1].end is None:
        calibration = calibration.at(math.inf)
    own = np.flatnonzero(
        (status_history["site"] == view_model.site_numbers.get(site.name)) & (snapshot.tracklet_status != 0)
    )
    status, times = snapshot.tracklet_status[own], status_history["time"][own]
    linked = own[status == status_history.code["confirmed"]]
    residuals = status_history["residual"][linked]
    residuals = residuals[np.isfinite(residuals).all(axis=1)]
    east, north = calibration.east_rad / ARCSEC, calibration.north_rad / ARCSEC
    corrected = any((east, north, calibration.clock_s, calibration.aberration))
    if not corrected and len(residuals):
        # An offset shows in the residuals before the catalogue is sure enough to correct it.
        east, north = np.median(residuals, axis=0).tolist()
    arrived = np.where(np.isfinite(status_history["arrived"][own]), status_history["arrived"][own], times)
    delays = np.maximum(arrived - times, 0)[np.argsort(arrived, kind="stable")[-_LATEST_TRACKLETS:]]
    delay, longest_delay = np.nan_to_num(np.quantile(delays, (0.5, 0.95))).tolist() if len(own) else (None, 0.0)
    last_seen = float(np.fmax.reduce(times, initial=-np.inf))
    # A site that uploads at dawn is not silent during its night.
    silent = _was_dark_for_long(site, max(last_seen, view_model.start), snapshot.time + snapshot.idle_s - longest_delay)
    late = (delay or 0.0) > LATE_AFTER_S
    faults = {"silent": silent, "noisy": record.cause == "noise", "biased": record.cause != "none", "late": late}
    return SiteReport(
        site=site.name,
        state=next((name for name, holds in faults.items() if holds), "ok"),
        lat_deg=site.lat_deg,
        lon_deg=site.lon_deg,
        height_m=site.height_m,
        angles=site.angles,
        tracklets=len(own),
        uncorrelated=int(np.sum(status == status_history.code["uncorrelated"])),
        linked_share=len(linked) / len(own) if len(own) else None,
        sigma_arcsec=site.sigma_arcsec,
        noise_arcsec=noise_arcsec,
        residual_rms_arcsec=math.sqrt(np.mean(residuals**2)) if len(residuals) else None,
        bias_east_arcsec=east,
        bias_north_arcsec=north,
        corrected=corrected,
        clock_error_s=calibration.clock_s,
        cause=record.cause,
        message=record.message,
        found_at=finding.time if finding else None,
        last_seen=utc(last_seen),
        delay_s=delay,
        silent=silent,
        late=late,
    )


def site_reports(snapshot: Snapshot) -> list[SiteReport]:
    """In order of name."""
    if "sites" not in snapshot.kept:
        findings = {event.site: event for event in snapshot.events("site_bias")}
        records = sorted(snapshot.view_model.sites.items())
        snapshot.kept["sites"] = [_report(snapshot, record, findings.get(name)) for name, record in records]
    return snapshot.kept["sites"]


def list_sites(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    key, descending = query.order(SORT_KEYS)
    reports = site_reports(snapshot)
    known = [report for report in reports if getattr(report, key) is not None]
    known.sort(key=lambda report: getattr(report, key), reverse=descending)
    head, page = query.page(known + [report for report in reports if getattr(report, key) is None])
    return head | {"sites": page}


def known_site(snapshot: Snapshot, name: str) -> Site:
    if name not in snapshot.view_model.sites:
        raise NotFoundError(f"There is no site {name!r}.")
    return snapshot.view_model.sites[name].site


def one_site(snapshot: Snapshot, query: Query, name: str) -> SiteReport:
    known_site(snapshot, name)
    return next(report for report in site_reports(snapshot) if report.site == name)
