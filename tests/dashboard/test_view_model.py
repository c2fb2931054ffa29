import math

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.astro.elements import Keplerian, elements_from_keplerian
from stream_tracker.astro.frames import gcrf_to_itrf
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.dashboard import positions
from stream_tracker.dashboard.answers.alerts import summary
from stream_tracker.dashboard.answers.sites import site_reports
from stream_tracker.dashboard.folder_feed import read_view_model
from stream_tracker.dashboard.query import Query
from stream_tracker.dashboard.snapshot import Snapshot
from stream_tracker.dashboard.status_history import StatusHistory
from stream_tracker.dashboard.view_model import ViewModel
from stream_tracker.messages import events
from stream_tracker.messages.records import Assignment, SiteRecord
from stream_tracker.observations.site import Site
from stream_tracker.simulation import simulate
from stream_tracker.tracker.tracker import Tracker

GREENWICH_EQUATOR = Site("ZERO", 0.0, 0.0, 0.0, 1.0)
MIDNIGHT = parse_utc("2025-03-20T00:00Z")


@given(st.lists(st.tuples(st.sampled_from("abcd"), st.sampled_from(["absent", "up", "down"])), min_size=1, max_size=30))
def test_ledger_gives_the_same_past_as_replaying_its_log(log):
    status_history, state, states = StatusHistory(["up", "down"], {}), {}, []
    for time, (name, status) in enumerate(log):
        status_history.log(status_history.row(name), time, status)
        status_history.set(status_history.row(name), status=status_history.code[status])
        states.append(state := state | {name: status})
    counts = status_history.counts_at(np.arange(len(log)))
    for time, state in enumerate(states):
        assert [status_history.statuses[code] for code in status_history.status_at(time)] == [
            state.get(n, "absent") for n in status_history.ids
        ]
        assert counts["up"][time] == list(state.values()).count("up")


def test_change_without_an_event_counts_from_when_it_was_settled():
    status_history = StatusHistory(["up", "down"], {})
    status_history.log(status_history.row("a"), 1.0, "up")
    status_history.set(0, status=status_history.code["down"], settled=5.0)
    assert status_history.counts_at(np.array([0.0, 4.0, 5.0]))["up"].tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("regime", "axis_km", "eccentricity", "inclination_deg"),
    [("geo", 42164, 0.001, 3), ("meo", 26560, 0.01, 55), ("heo", 24400, 0.72, 7), ("leo", 7200, 0.002, 98)],
)
def test_drawn_position_is_within_a_degree_of_full_forces_after_two_days(
    regime, axis_km, eccentricity, inclination_deg
):
    elements = elements_from_keplerian(Keplerian(axis_km, eccentricity, math.radians(inclination_deg), 1, 2, 3))
    orbit, later = Orbit(MIDNIGHT, np.append(elements, (0.02, 0.02)), np.eye(8)), MIDNIGHT + 2 * DAY
    mean = positions.mean_orbit(orbit.mean.tolist(), MIDNIGHT)
    drawn, true = (
        positions.positions_gcrf_km(mean[None], np.array([MIDNIGHT]), later)[0],
        orbit.states_at([later])[0, :3],
    )
    assert np.linalg.norm(drawn - true) < math.radians(1) * np.linalg.norm(true)
    assert positions.regime(axis_km, eccentricity) == regime


@given(st.floats(-80, 80), st.floats(-180, 180), st.floats(-3, 3), st.floats(-1.5, 1.5))
def test_sky_from_a_site_agrees_with_erfa(latitude_deg, longitude_deg, hour_angle, declination):
    far_away = 1e13 * erfa.s2c(math.radians(longitude_deg) - hour_angle, declination) @ gcrf_to_itrf(MIDNIGHT)
    site = Site("S", latitude_deg, longitude_deg, 0.0, 1.0)
    ours = np.radians(positions.azimuths_and_elevations_deg(far_away[None], site, MIDNIGHT))[:, 0]
    assert erfa.seps(*ours, *erfa.hd2ae(hour_angle, declination, math.radians(latitude_deg))) < 1e-7


def view_model_of(taken_and_arrived_hours):
    view_model = ViewModel()
    view_model.put_site(SiteRecord(GREENWICH_EQUATOR))
    for number, hours in enumerate(taken_and_arrived_hours, 1):
        taken, arrived = (format_utc(MIDNIGHT + hour * HOUR) for hour in hours)
        view_model.put_event(
            events.TrackletUncorrelated(event_id=number, time=arrived, tracklet_id=f"t{number}", site="ZERO")
        )
        view_model.put_assignment(Assignment(f"t{number}", None, "uncorrelated", "ZERO", taken))
    return view_model


@pytest.mark.parametrize(("hour", "state"), [(12, "ok"), (22, "ok"), (24.5, "silent"), (36, "silent")])
def test_site_is_silent_only_after_hours_of_darkness(hour, state):
    assert site_reports(Snapshot(view_model_of([(4.5, 4.5)]), idle_s=(hour - 4.5) * HOUR))[0].state == state


def test_site_that_uploads_at_dawn_is_late_but_not_silent_during_its_night():
    view_model = view_model_of([(hour, 6) for hour in range(-4, 5)])
    report = site_reports(Snapshot(view_model, idle_s=23 * HOUR))[0]
    assert (report.state, report.delay_s) == ("late", pytest.approx(6 * HOUR))
    assert site_reports(Snapshot(view_model, idle_s=40 * HOUR))[0].state == "silent"


@pytest.mark.parametrize(("backlog", "level"), [(3, "ok"), (5000, "warning")])
def test_large_backlog_is_a_warning(backlog, level):
    checks = summary(Snapshot(view_model_of([(0, 0)]), backlog=backlog), Query({}))["checks"]
    assert [(c["level"], c["headline"]) for c in checks if c["kind"] == "lag"] == [(level, f"{backlog:,} waiting")]


def test_redelivered_event_counts_once():
    view_model = view_model_of([(0, 0), (1, 1)])
    view_model.put_event(view_model.events[0].event)
    assert len(view_model.events) == 2


def test_tracklets_of_a_dissolved_tentative_track_count_as_uncorrelated_again():
    view_model = view_model_of([(0, 0), (1, 1)])
    at = [format_utc(MIDNIGHT + hour * HOUR) for hour in range(6)]
    view_model.put_event(
        events.TrackTentative(event_id=3, time=at[2], track_id="T", tracklet_ids=("t1", "t2"), probability=0.6)
    )
    view_model.put_event(events.TrackDissolved(event_id=4, time=at[4], track_id="T", was_confirmed=False))
    assert view_model.tracklets.counts_at(MIDNIGHT + HOUR * np.array([1.5, 3, 5]))["uncorrelated"].tolist() == [2, 0, 2]


def test_forgetting_old_tracklets_keeps_every_track(story, story_folder):
    whole = read_view_model(story_folder)
    cut = whole.end - DAY
    recent = whole.since(cut)
    assert set(recent.assignments) == {name for name, truth in story.nights.truth.items() if truth.time >= cut}
    assert recent.start >= cut
    assert summary(Snapshot(recent), Query({}))["tracks"] == summary(Snapshot(whole), Query({}))["tracks"]


def test_past_is_what_the_tracker_held_at_the_time():
    nights, view_model, held = simulate("hard", objects=25, nights=4), ViewModel(), {}
    tracker = Tracker(nights.sites)
    for tracklet in nights.received:
        for event in tracker.add(tracklet):
            view_model.put_event(event)
        changes = tracker.changes()
        for assignment in changes.assignments:
            view_model.put_assignment(assignment)
        for record in changes.tracks:
            view_model.put_track(record)
        for track_id in changes.removed_track_ids:
            view_model.remove_track(track_id)
        held[view_model.end] = view_model.tracks["status"].tolist(), view_model.tracklets["status"].tolist()
    assert len(view_model.tracks.ids) > len(view_model.records) > 15
    for time, (tracks, tracklets) in held.items():
        snapshot = Snapshot(view_model, time)
        assert snapshot.track_status[: len(tracks)].tolist() == tracks
        assert snapshot.tracklet_status[: len(tracklets)].tolist() == tracklets
