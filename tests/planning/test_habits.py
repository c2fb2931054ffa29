"""Sites, times and names, as observers type them."""

import numpy as np
import pytest
from msgspec.structs import replace

from stream_tracker import OutputFolder
from stream_tracker.astro.constants import ARCSEC, HOUR
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.planning import nights
from stream_tracker.planning.sky_geometry import direction_at, unit_rows
from tests.formats.true_folder import write_folder
from tests.planning import known
from tests.planning.asking import answer, refusal, run
from tests.planning.scenes import TEIDE

LATER = known.EPOCH + 33 * HOUR
THEN = "--site", "TEIDE", "--at", format_utc(LATER)


@pytest.mark.parametrize("name", ["103", "00103", "navigator", "2010-022A", "10022a"])
def test_object_known_only_from_the_prior_is_predicted_where_skyfield_puts_it(known_folder, name):
    found = answer("predict", known_folder, name, *THEN)
    assert (found["status"], found["track_id"], found["number"]) == ("prior", None, 103)
    miss = direction_at(found["ra_deg"], found["dec_deg"]) - unit_rows(known.sight_km(103, LATER))
    assert np.linalg.norm(miss) < 1 * ARCSEC
    assert found["ellipse_99"]["major_arcsec"] > 60


def test_name_that_fits_several_objects_lists_them(known_folder, tmp_path):
    for command in (("predict", known_folder, "stage r/b", *THEN), ("passes", known_folder, "STAGE R/B", *THEN[:2])):
        assert all(text in refusal(*command) for text in ("fits 2 objects", "104  1985-035C", "105  1990-016D"))
    [track] = OutputFolder(known_folder).tracks()
    older = replace(track, track_id="T3", epoch=format_utc(known.EPOCH), status="lost")
    folder = write_folder(tmp_path / "a", [older, track], sites=[TEIDE]).path
    assert answer("predict", folder, "BELT 1", *THEN)["track_id"] == track.track_id
    folder = write_folder(tmp_path / "b", [track, replace(track, track_id="T2", number=7)], sites=[TEIDE]).path
    assert "track T2" in refusal("predict", folder, "BELT 1", *THEN)
    assert "only from the prior" in refusal("explain", known_folder, "NAVIGATOR")


def test_site_may_be_in_lower_case_or_an_mpc_code(known_folder):
    assert answer("predict", known_folder, 106, "--site", "teide", *THEN[2:]) == answer(
        "predict", known_folder, 106, *THEN
    )
    assert (
        "below the horizon"
        in answer("predict", known_folder, 106, "--site", "568", *THEN[2:])["visibility"]["obstacles"]
    )
    assert answer("predict", known_folder, 106, "--site", "j04", *THEN[2:])["site"] == "J04"
    assert "it has TEIDE" in refusal("predict", known_folder, 106, "--site", "tide", *THEN[2:])


def test_now_and_tonight_follow_the_clock_unless_the_catalogue_is_old(known_folder, monkeypatch):
    old = run("passes", known_folder, "--site", "TEIDE")
    assert "night of 2024-03-13" in old.stdout
    assert "--night tonight" in old.stderr
    monkeypatch.setattr(nights, "now", lambda: parse_utc("2024-03-20T15:00"))
    assert answer("predict", known_folder, 106, "--site", "TEIDE", "--at", "now")["time"] == "2024-03-20T15:00:00.000Z"
    assert answer("passes", known_folder, "--site", "TEIDE")["night"] == "2024-03-20"


def test_follow_up_takes_a_bare_date(known_folder, tmp_path):
    lost = replace(OutputFolder(known_folder).tracks()[0], status="lost")
    asked = "follow-up", write_folder(tmp_path / "out", [lost], sites=[TEIDE]).path, "--site", "teide"
    [look] = answer(*asked, "--night", "2024-03-13")["looks"]
    assert "2024-03-13T20" < look["time"] < "2024-03-14T07"
    assert answer(*asked, "--from", "2024-03-13")["looks"] == [look]
    for end in ("2024-03-13", "2024-03-14"):
        assert answer(*asked, "--from", "2024-03-13", "--to", end)["looks"][0]["time"].startswith("2024-03-13")
    assert "--from" in refusal(*asked, "--to", "2024-03-14")
