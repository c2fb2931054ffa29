"""Is anything wrong? Alerts, and one check for each kind of them."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, Literal, get_args

import msgspec
import numpy as np

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.time import parse_utc
from stream_tracker.dashboard.answers.sites import SILENT_AFTER_DARK_S, site_reports
from stream_tracker.dashboard.query import Query
from stream_tracker.dashboard.snapshot import Snapshot, utc

Kind = Literal["breakup", "site", "lag", "rejected", "manoeuvre"]
Level = Literal["alarm", "warning", "notice", "ok"]
KINDS, LEVELS = get_args(Kind), get_args(Level)

# Older ones are history, and no longer ask for follow-up.
RECENT_MANOEUVRE_S = DAY
RECENT_BREAKUP_S = 14 * DAY
# Several seconds of work for the catalogue.
BACKLOG_WARNING = 1000


class Alert(msgspec.Struct, frozen=True):
    kind: Kind
    level: Level
    time: str | None
    title: str
    detail: str
    track_id: str | None = None
    cluster_id: str | None = None
    site: str | None = None


def _minute(time: str) -> str:
    return time[:16].replace("T", " ")


def _span(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 1.5 * HOUR else f"{seconds / HOUR:.1f} h"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _breakups(snapshot: Snapshot) -> Iterator[Alert]:
    for cluster_id, cloud in snapshot.clouds.items():
        title = f"Breakup of {cloud.parent_track_id or 'an unknown object'}"
        detail = (
            f"At {_minute(cloud.event_time)} UTC ± {_span(cloud.event_time_sigma_s)}. "
            f"Cloud {cluster_id} has about {_count(round(cloud.estimated_count), 'fragment')}."
        )
        level: Level = "alarm" if snapshot.time - parse_utc(cloud.detected_at) <= RECENT_BREAKUP_S else "notice"
        yield Alert("breakup", level, cloud.detected_at, title, detail, cloud.parent_track_id, cluster_id)


def _level_of(snapshot: Snapshot, time: str) -> Level:
    return "warning" if snapshot.time - parse_utc(time) <= RECENT_MANOEUVRE_S else "notice"


def _manoeuvres(snapshot: Snapshot) -> Iterator[Alert]:
    withdrawn = {(event.track_id, event.window_start) for event in snapshot.events("manoeuvre_withdrawn")}
    for event in snapshot.events("thrust"):
        steady = f"Steady, at {1000 * event.along_track_m_s2:+.3f} mm/s² along the track."
        detail = steady if event.kind == "steady" else "Intermittent, as in station-keeping."
        yield Alert(
            "manoeuvre",
            _level_of(snapshot, event.time),
            event.time,
            f"Thrust of {event.track_id}",
            detail,
            event.track_id,
        )
    for event in snapshot.events("manoeuvre"):
        if (event.track_id, event.window_start) in withdrawn:
            continue
        level = _level_of(snapshot, event.time)
        detail = (
            f"{event.delta_v_m_s:.2f} m/s between {_minute(event.window_start)} and {_minute(event.window_end)} UTC."
        )
        yield Alert("manoeuvre", level, event.time, f"Manoeuvre of {event.track_id}", detail, event.track_id)


def _sites(snapshot: Snapshot) -> Iterator[Alert]:
    for report in site_reports(snapshot):
        name = report.site
        if report.silent:
            since = f"since {_minute(report.last_seen)} UTC" if report.last_seen else "yet"
            detail = f"No tracklet {since}, in over {SILENT_AFTER_DARK_S / HOUR:.0f} h of observing time."
            yield Alert("site", "warning", report.last_seen, f"{name} is silent", detail, site=name)
        if report.cause != "none":
            title = f"{name} is {'noisy' if report.cause == 'noise' else 'biased'}"
            yield Alert("site", "warning", report.found_at, title, report.message, site=name)
        for fault in snapshot.view_model.sites[name].faults:
            if fault.end and parse_utc(fault.end) <= snapshot.time and report.cause == "none":
                yield Alert(
                    "site", "notice", fault.end, f"{name} had a fault", f"{fault.message} It is corrected.", site=name
                )
        if report.late:
            detail = f"Its latest tracklets came a median of {_span(report.delay_s or 0)} after they were taken."
            yield Alert("lag", "warning", report.last_seen, f"{name} delivers late", detail, site=name)


def _backlog(snapshot: Snapshot) -> Iterator[Alert]:
    if snapshot.backlog is not None and snapshot.backlog >= BACKLOG_WARNING:
        detail = f"{_count(snapshot.backlog, 'tracklet')} wait for the catalogue."
        yield Alert("lag", "warning", utc(snapshot.time), "The service is behind", detail)


def _rejections(snapshot: Snapshot) -> Iterator[Alert]:
    for count, reason in sorted(snapshot.view_model.rejected_by_cause.values(), reverse=True):
        detail = f"Such as: {reason}" if count > 1 else f"Cause: {reason}"
        yield Alert("rejected", "warning", None, f"{_count(count, 'record')} rejected", detail)


def _alerts(snapshot: Snapshot) -> list[Alert]:
    """The gravest first; among equals, by kind and then the newest first."""
    if "alerts" not in snapshot.kept:
        alerts = [alert for find in (_breakups, _sites, _backlog, _rejections, _manoeuvres) for alert in find(snapshot)]
        alerts.sort(key=lambda alert: alert.time or "", reverse=True)
        snapshot.kept["alerts"] = sorted(alerts, key=lambda alert: (LEVELS.index(alert.level), KINDS.index(alert.kind)))
    return snapshot.kept["alerts"]


def list_alerts(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    kind, site = query.choice("kind", KINDS), query.text("site")
    head, page = query.page(
        [each for each in _alerts(snapshot) if kind in (None, each.kind) and site in (None, each.site)]
    )
    return head | {"alerts": page}


def _check_words(snapshot: Snapshot, kind: Kind, alerts: list[Alert]) -> tuple[str, str]:
    reports = site_reports(snapshot)
    match kind:
        case "breakup" if alerts:
            return f"{len(alerts)} detected", f"Latest {_minute(alerts[0].time or '')} UTC"
        case "breakup":
            return "None", "No cloud detected"
        case "manoeuvre":
            recent = sum(alert.level == "warning" for alert in alerts)
            return f"{recent:,} in 24 h" if recent else "None in 24 h", f"{len(alerts):,} in all"
        case "site" if alerts:
            states = Counter(report.state for report in reports if report.state not in ("ok", "late"))
            words = ", ".join(f"{count} {state}" for state, count in states.items())
            return words or f"{_count(len(alerts), 'fault')} ended", f"Of {_count(len(reports), 'site')}"
        case "site":
            return "All good" if reports else "None", _count(len(reports), "site")
        case "lag":
            slowest = max(reports, key=lambda report: report.delay_s or 0.0, default=None)
            delay = _span(slowest.delay_s or 0.0) if slowest else "None"
            if snapshot.backlog is not None and not (slowest and slowest.late):
                return f"{snapshot.backlog:,} waiting", f"Last event {_span(snapshot.idle_s)} ago"
            return delay, f"{slowest.site} delivers late" if slowest and slowest.late else "Delay of the slowest site"
        case "rejected":
            total = sum(count for count, _ in snapshot.view_model.rejected_by_cause.values())
            return f"{total:,}" if total else "None", _count(
                len(alerts), "cause"
            ) if total else "Every record was usable"


def summary(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    checks = []
    kind: Kind
    for kind in ("breakup", "manoeuvre", "site", "lag", "rejected"):
        alerts = [alert for alert in _alerts(snapshot) if alert.kind == kind]
        headline, detail = _check_words(snapshot, kind, alerts)
        checks.append(
            {"kind": kind, "level": alerts[0].level if alerts else "ok", "headline": headline, "detail": detail}
        )
    view_model = snapshot.view_model
    tracks, tracklets = (
        dict(
            zip(
                status_history.statuses[1:],
                np.bincount(status, minlength=len(status_history.statuses))[1:].tolist(),
                strict=True,
            )
        )
        for status_history, status in (
            (view_model.tracks, snapshot.track_status),
            (view_model.tracklets, snapshot.tracklet_status),
        )
    )
    return {
        "time": utc(snapshot.time),
        "checks": checks,
        "tracks": tracks,
        "tracklets": tracklets,
        "tracklet_count": sum(tracklets.values()),
    }
