import pytest

from stream_tracker import OutputFolder
from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.dashboard.folder_feed import FolderFeed
from stream_tracker.planning.pointings import next_passes
from tests.dashboard.eventful import WITHDRAWN_AT
from tests.dashboard.harness import Dashboard
from tests.planning.asking import answer


def test_alerts_keep_the_latest_thrust_and_the_burns_that_stand_under_the_survivors_name(eventful):
    now, before = (
        eventful.api("alerts", kind="manoeuvre", at=at)["alerts"] for at in ("", format_utc(WITHDRAWN_AT - 1))
    )
    assert [each["title"] for each in now] == ["Thrust of Mover (T1)", "Manoeuvre of Mover (T1)"]
    assert "+0.0002 mm/s²" in now[0]["detail"]
    assert len({each["alert_id"] for each in before}) == 3
    assert [each["alert_id"] in {old["alert_id"] for old in before} for each in now] == [False, True]
    assert eventful.api("alerts", q="MOVER", level="warning")["total"] == 2


def test_catalogue_sorts_by_number_and_by_residual(eventful):
    rows = eventful.api("tracks", sort="number")["tracks"]
    assert [(row["number"], row["residual_rms_arcsec"]) for row in rows] == [(3, None), (7, 0.4)]
    assert eventful.api("tracks", sort="-residual_rms_arcsec")["tracks"][0]["track_id"] == "T1"


def test_nights_of_a_site_include_its_lasting_errors(eventful):
    nights = eventful.api("sites", "TEIDE", "nights")["nights"]
    assert [(each["offset_east_arcsec"], each["clock_error_s"], each["fault"]) for each in nights] == [
        (pytest.approx(3), 0.1, False),
        (pytest.approx(2), 2.1, True),
    ]


def test_plan_is_that_of_the_command_and_bad_questions_are_named(known_folder):
    with Dashboard(FolderFeed(known_folder)) as dashboard:
        plan = dashboard.api("sites", "TEIDE", "plan", night="2024-03-15")
        assert (
            plan["passes"] == answer("passes", known_folder, "--site", "TEIDE", "--night", "2024-03-15")["passes"] != []
        )
        assert "no site" in dashboard.api("sites", "TIDE", "plan", expect=404)["error"]
        assert "night" in dashboard.api("sites", "TEIDE", "plan", night="soon", expect=400)["error"]
        early = dashboard.api("tracks", "T000001", "images", at="2024-03-12T23:30")["images"]
        assert {image["tracklet_id"] for image in early} == {"b9", "b10", "b11"}


def test_object_that_never_sets_is_given_the_next_night_when_dawn_is_minutes_away(known_folder):
    folder = OutputFolder(known_folder)
    dawn = parse_utc(answer("passes", known_folder, "--site", "TEIDE", "--night", "2024-03-12")["dawn"])
    [found] = next_passes(folder.tracks()[0], folder.sites(), dawn - 120)
    assert found.stays_up
    assert parse_utc(found.start) > dawn + 10 * HOUR
    assert parse_utc(found.end) - parse_utc(found.start) > HOUR
