import csv
import io

import numpy as np
import pytest
from msgspec.structs import replace

from stream_tracker import OutputFolder, Site
from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import parse_utc
from stream_tracker.planning.nights import Night
from tests.formats.true_folder import write_folder
from tests.planning import known
from tests.planning.asking import answer, refusal, run
from tests.planning.known import PLACE, moment, planets, satellite, seconds
from tests.planning.scenes import TEIDE

TONIGHT = "--site", "TEIDE", "--night", "2024-03-13"
NIGHT = Night.of(TEIDE, "2024-03-13")
ONE_SECOND = 1.0  # Skyfield finds its events to half a second


def sun_elevations_deg(times):
    return (planets()["sun"] - (planets()["earth"] + PLACE)).at(moment(times)).altaz()[0].degrees


def skyfield_passes(number, lowest_deg=15.0):
    """The rise, culmination and set of each whole pass that is ever sunlit in a dark sky."""
    body = satellite(number)
    times, kinds = body.find_events(PLACE, moment(NIGHT.start), moment(NIGHT.end), lowest_deg)
    whole = [seconds(times)[i : i + 3] for i in range(len(kinds)) if kinds[i : i + 3].tolist() == [0, 1, 2]]
    spans = (np.linspace(rise, end, 200) for rise, _, end in whole)
    seen = ((body.at(moment(span)).is_sunlit(planets()) & (sun_elevations_deg(span) < -12)).any() for span in spans)
    return [each for each, observable in zip(whole, seen, strict=True) if observable]


@pytest.mark.parametrize("number", [101, 102, 103])
def test_rise_culmination_and_set_agree_with_skyfield(known_folder, number):
    passes = answer("passes", known_folder, number, *TONIGHT)["passes"]
    ours = [
        [parse_utc(one[key]) for key in ("rise", "culmination", "set")] for one in passes if one["rise"] and one["set"]
    ]
    assert ours
    assert np.array(ours) == pytest.approx(np.array(skyfield_passes(number)), abs=ONE_SECOND, rel=0)


def test_pass_that_only_grazes_the_limit_is_found(known_folder):
    lowest = min(answer("passes", known_folder, 101, 102, *TONIGHT)["passes"], key=lambda one: one["max_elevation_deg"])
    limit = "--min-elevation", lowest["max_elevation_deg"] - 0.02, "--max-sun-elevation", 90
    passes = answer("passes", known_folder, lowest["number"], *TONIGHT, *limit)["passes"]
    [brief] = [one for one in passes if one["culmination"] == lowest["culmination"]]
    assert 2 < parse_utc(brief["set"]) - parse_utc(brief["rise"]) < 40


def test_shadow_moon_twilight_and_direction_agree_with_skyfield(known_folder):
    plan = answer("passes", known_folder, 101, 102, 103, 104, 105, 107, *TONIGHT)
    assert sun_elevations_deg([parse_utc(plan["dusk"]), parse_utc(plan["dawn"])]) == pytest.approx([-12, -12], abs=0.01)
    edges = 0
    for one in plan["passes"]:
        body, then = satellite(one["number"]), moment(one["time"])
        sight, moon = (body - PLACE).at(then), (planets()["moon"] - (planets()["earth"] + PLACE)).at(then)
        elevation, azimuth, distance = sight.altaz()
        assert (one["elevation_deg"], one["azimuth_deg"]) == pytest.approx(
            (elevation.degrees, azimuth.degrees), abs=0.01
        )
        assert one["range_km"] == pytest.approx(distance.km, abs=0.05)
        assert one["moon_distance_deg"] == pytest.approx(sight.separation_from(moon).degrees, abs=0.06)
        assert one["start"] <= one["time"] <= one["end"]
        assert body.at(then).is_sunlit(planets())
        for key, lit in (("shadow_entry", [True, False]), ("shadow_exit", [False, True])):
            if one[key]:
                around = moment(parse_utc(one[key]) + np.array([-ONE_SECOND, ONE_SECOND]))
                assert body.at(around).is_sunlit(planets()).tolist() == lit
                edges += 1
    assert edges >= 4


def test_track_that_never_sets_has_its_eclipse_its_magnitude_and_the_pointing_of_predict(known_folder):
    [track] = OutputFolder(known_folder).tracks()
    assert track.standard_magnitude == pytest.approx(4.5, abs=0.02)
    plan = answer("passes", known_folder, *TONIGHT)
    [one] = plan["passes"]
    assert (one["rise"], one["set"], one["start"], one["end"]) == (None, None, plan["dusk"], plan["dawn"])
    assert 3000 < parse_utc(one["shadow_exit"]) - parse_utc(one["shadow_entry"]) < 4400
    assert one["magnitude"] == pytest.approx(known.magnitude_of(106, 4.5, parse_utc(one["time"])), abs=0.08)
    predicted = answer("predict", known_folder, track.track_id, "--site", "TEIDE", "--at", one["time"])
    assert (one["ra_deg"], one["dec_deg"]) == pytest.approx((predicted["ra_deg"], predicted["dec_deg"]), abs=1e-5)
    assert one["uncertainty_arcsec"] == pytest.approx(predicted["ellipse_99"]["major_arcsec"], rel=0.05)


def test_table_csv_and_chart_keep_a_name_as_text(known_folder, tmp_path):
    [track], name = OutputFolder(known_folder).tracks(), "=$\\x{1+1$"
    folder = write_folder(tmp_path / "out", [replace(track, name=name)], sites=[TEIDE]).path
    assert name in run("passes", folder, *TONIGHT, "--chart", tmp_path / "sky.svg").stdout
    assert name in (tmp_path / "sky.svg").read_text()
    [row] = csv.DictReader(io.StringIO(run("passes", folder, *TONIGHT, "--csv").stdout))
    assert (row["name"], row["time"]) == (f"'{name}", answer("passes", folder, *TONIGHT)["passes"][0]["time"])


def test_midnight_sun_an_old_orbit_and_a_site_in_orbit_are_told_in_words(known_folder, tmp_path):
    sites = [TEIDE, Site("POLE", 85.0, 0.0, 0.0, 1.0), Site("SPACE", None, None, None, 1.0)]
    folder = write_folder(tmp_path / "out", OutputFolder(known_folder).tracks(), sites=sites).path
    polar = run("passes", folder, "--site", "pole", "--night", "2024-06-21", "--chart", tmp_path / "sky.png")
    assert (polar.exit_code, "never dark" in polar.stdout) == (0, True)
    assert "over a year" in run("passes", folder, "--site", "TEIDE", "--night", "2022-01-01").stderr
    assert "is in orbit" in refusal("passes", folder, "--site", "SPACE")
    assert "--night" in refusal("passes", folder, "--site", "TEIDE", "--night", "2024-02-30")


@pytest.mark.parametrize(
    ("longitude", "time", "date"),
    [
        (-16.5, "2024-03-13T03:00", "2024-03-12"),
        (-16.5, "2024-03-13T09:00", "2024-03-13"),
        (204.5, "2024-03-13T08:00", "2024-03-12"),
        (149.0, "2024-03-13T16:00", "2024-03-13"),
        (149.0, "2024-03-13T22:00", "2024-03-14"),
    ],
)
def test_tonight_is_the_night_under_way_or_else_the_next(longitude, time, date):
    night = Night.at(Site("A", 20.0, longitude, 0.0, 1.0), parse_utc(time))
    assert night.date == date
    assert 0 < night.end - parse_utc(time) < 1.5 * DAY
