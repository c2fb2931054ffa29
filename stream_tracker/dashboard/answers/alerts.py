"""Is anything wrong? Alerts, and one check for each kind of them."""

import hashlib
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
from stream_tracker.messages.events import standing_suspicions
from stream_tracker.planning.names import shown_name

Kind = Literal["breakup", "site", "lag", "rejected", "manoeuvre"]
Level = Literal["alarm", "warning", "notice", "ok"]
KINDS, LEVELS = get_args(Kind), get_args(Level)

# Older ones are history, and no longer ask for follow-up.
RECENT_MANOEUVRE_S = DAY
RECENT_BREAKUP_S = 14 * DAY
# Several seconds of work for the catalogue.
BACKLOG_WARNING = 1000
_SUSPECTED = "Suspected breakup"


class Alert(msgspec.Struct, frozen=True):
    kind: Kind
    level: Level
    time: str | None
    title: str
    detail: str
    track_id: str | None = None
    cluster_id: str | None = None
    site: str | None = None
    name: str | None = None
    number: int | None = None
    alert_id: str = ""  # the same for as long as it tells of the same thing


def _minute(time: str) -> str:
    return time[:16].replace("T", " ")


def _span(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 1.5 * HOUR else f"{seconds / HOUR:.1f} h"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _identified(alert: Alert, *occasion: object) -> Alert:
    digest = hashlib.blake2s(msgspec.json.encode([alert.kind, alert.site, *occasion]), digest_size=8)
    return msgspec.structs.replace(alert, alert_id=digest.hexdigest())


def _of_track(snapshot: Snapshot, alert: Alert, *occasion: object) -> Alert:
    """With the object's name after the title. Of a track that was merged, it tells of the survivor."""
    if "survivors" not in snapshot.kept:
        snapshot.kept["survivors"] = {each.track_id: each.survivor_id for each in snapshot.events("track_merged")}
    alert, track_id = _identified(alert, alert.title, alert.track_id, *occasion), alert.track_id
    while track_id in snapshot.kept["survivors"]:
        track_id = snapshot.kept["survivors"][track_id]
    record = snapshot.view_model.records.get(track_id or "")
    name, number = (shown_name(record), record.number) if record else (None, None)
    called = f"{name or number} ({track_id})" if name or number else track_id or "an unknown object"
    return msgspec.structs.replace(
        alert, title=f"{alert.title} of {called}", track_id=track_id, name=name, number=number
    )


def _breakups(snapshot: Snapshot) -> Iterator[Alert]:
    for cluster_id, cloud in snapshot.clouds.items():
        detail = (
            f"At {_minute(cloud.event_time)} UTC ± {_span(cloud.event_time_sigma_s)}. "
            f"Cloud {cluster_id} has about {_count(round(cloud.estimated_count), 'fragment')}."
        )
        level: Level = "alarm" if snapshot.time - parse_utc(cloud.detected_at) <= RECENT_BREAKUP_S else "notice"
        alert = Alert("breakup", level, cloud.detected_at, "Breakup", detail, cloud.parent_track_id, cluster_id)
        yield _of_track(snapshot, alert, cloud.detected_at)
    kinds = "breakup_suspected", "breakup_detected", "breakup_withdrawn"
    for event in standing_suspicions(each for kind in kinds for each in snapshot.events(kind)):
        detail = (
            f"At about {_minute(event.event_time)} UTC, from {_count(len(event.tracklet_ids), 'tracklet')}. "
            "More are needed; follow-up lists where to look."
        )
        alert = Alert("breakup", "warning", event.time, _SUSPECTED, detail, event.parent_track_id)
        yield _of_track(snapshot, alert, event.time)


def _level_of(snapshot: Snapshot, time: str) -> Level:
    return "warning" if snapshot.time - parse_utc(time) <= RECENT_MANOEUVRE_S else "notice"


def _manoeuvres(snapshot: Snapshot) -> Iterator[Alert]:
    """Each track's latest finding of thrust, and the burns that stand."""
    for event in {event.track_id: event for event in snapshot.events("thrust")}.values():
        steady = f"Steady, at {1000 * event.along_track_m_s2:+.3g} mm/s² along the track."
        detail = steady if event.kind == "steady" else "Intermittent, as in station-keeping."
        alert = Alert("manoeuvre", _level_of(snapshot, event.time), event.time, "Thrust", detail, event.track_id)
        yield _of_track(snapshot, alert, event.time)
    withdrawn = {
        (each.window_start, each.window_end, each.track_id): each for each in snapshot.events("manoeuvre_withdrawn")
    }
    for event in snapshot.events("manoeuvre"):
        span = f"between {_minute(event.window_start)} and {_minute(event.window_end)} UTC"
        level, detail = _level_of(snapshot, event.time), f"{event.delta_v_m_s:.2f} m/s {span}."
        alert = _of_track(
            snapshot, Alert("manoeuvre", level, event.time, "Manoeuvre", detail, event.track_id), event.time, span
        )
        # A merge may have moved it to another track before it was withdrawn.
        withdrawals = (
            withdrawn.get((event.window_start, event.window_end, each)) for each in (event.track_id, alert.track_id)
        )
        if not any(each and each.event_id > event.event_id for each in withdrawals):
            yield alert


def _sites(snapshot: Snapshot) -> Iterator[Alert]:
    for report in site_reports(snapshot):
        name = report.site
        if report.silent:
            since = f"since {_minute(report.last_seen)} UTC" if report.last_seen else "yet"
            detail = f"No tracklet {since}, in over {SILENT_AFTER_DARK_S / HOUR:.0f} h of observing time."
            alert = Alert("site", "warning", report.last_seen, f"{name} is silent", detail, site=name)
            yield _identified(alert, "silent", report.last_seen)
        if report.cause != "none":
            title = f"{name} is {'noisy' if report.cause == 'noise' else 'biased'}"
            alert = Alert("site", "warning", report.found_at, title, report.message, site=name)
            yield _identified(alert, report.cause, report.found_at)
        for fault in snapshot.view_model.sites[name].faults:
            # Played back, a fault is over only once the catalogue has seen its end.
            if (
                fault.end
                and parse_utc(fault.end) <= snapshot.time
                and (snapshot.is_present or (report.found_at and report.cause == "none"))
            ):
                detail = f"{fault.message} It is corrected."
                yield _identified(
                    Alert("site", "notice", fault.end, f"{name} had a fault", detail, site=name), fault.start
                )
        if report.late:
            detail = f"Its latest tracklets came a median of {_span(report.delay_s or 0)} after they were taken."
            alert = Alert("lag", "warning", report.last_seen, f"{name} delivers late", detail, site=name)
            yield _identified(alert, snapshot.time // DAY)


def _backlog(snapshot: Snapshot) -> Iterator[Alert]:
    if snapshot.backlog is not None and snapshot.backlog >= BACKLOG_WARNING:
        detail = f"{_count(snapshot.backlog, 'tracklet')} wait for the catalogue."
        yield _identified(
            Alert("lag", "warning", utc(snapshot.time), "The service is behind", detail), snapshot.time // DAY
        )


def _rejections(snapshot: Snapshot) -> Iterator[Alert]:
    for count, reason in sorted(snapshot.view_model.rejected_by_cause.values(), reverse=True):
        detail = f"Such as: {reason}" if count > 1 else f"Cause: {reason}"
        yield _identified(
            Alert("rejected", "warning", None, f"{_count(count, 'record')} rejected", detail), count, reason
        )


def _alerts(snapshot: Snapshot) -> list[Alert]:
    """The gravest first; among equals, by kind and then the newest first."""
    if "alerts" not in snapshot.kept:
        alerts = [alert for find in (_breakups, _sites, _backlog, _rejections, _manoeuvres) for alert in find(snapshot)]
        alerts.sort(key=lambda alert: alert.time or "", reverse=True)
        snapshot.kept["alerts"] = sorted(alerts, key=lambda alert: (LEVELS.index(alert.level), KINDS.index(alert.kind)))
    return snapshot.kept["alerts"]


def list_alerts(snapshot: Snapshot, query: Query) -> dict[str, Any]:
    kind, level, site = query.choice("kind", KINDS), query.choice("level", LEVELS[:-1]), query.text("site")
    text = (query.text("q") or "").casefold()
    chosen = [
        each
        for each in _alerts(snapshot)
        if kind in (None, each.kind)
        and level in (None, each.level)
        and site in (None, each.site)
        and text in f"{each.title}\n{each.detail}\n{each.number or ''}".casefold()
    ]
    head, page = query.page(chosen)
    return head | {"alerts": page}


def _check_words(snapshot: Snapshot, kind: Kind, alerts: list[Alert]) -> tuple[str, str]:
    reports = site_reports(snapshot)
    match kind:
        case "breakup" if alerts:
            counts = Counter("suspected" if alert.title.startswith(_SUSPECTED) else "detected" for alert in alerts)
            latest = _minute(max(alert.time or "" for alert in alerts))
            return ", ".join(f"{count} {state}" for state, count in counts.items()), f"Latest {latest} UTC"
        case "breakup":
            return "None", "No cloud detected"
        case "manoeuvre":
            recent = sum(alert.level == "warning" for alert in alerts)
            thrusts = sum(alert.title.startswith("Thrust") for alert in alerts)
            return f"{recent:,} in 24 h" if recent else "None in 24 h", f"{len(alerts) - thrusts:,} in all" + (
                f", and {thrusts:,} thrusting" if thrusts else ""
            )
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
