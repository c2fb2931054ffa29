import csv
import json
import math
import shutil

import numpy as np
import pytest

from stream_tracker.astro.constants import ARCSEC, DAY, HOUR
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.planning.sky_geometry import direction_at, directions_of, offsets_from
from tests.planning.asking import answer, run
from tests.planning.scenes import DUSK, TEIDE, observe, overhead

HOSTILE = "$\\x{=1+1"
OBJECTS = {
    "kept": (overhead(), [0, 2 * HOUR, 5 * HOUR, DAY, DAY + 3 * HOUR], {}),
    "young": (overhead(east_deg=-20, inclination_deg=7), [DAY, DAY + 3 * HOUR, DAY + 6 * HOUR], {}),
    "brief": (overhead(east_deg=30, inclination_deg=11), [DAY + 7 * HOUR, DAY + 7 * HOUR + 200], {}),
    HOSTILE: (overhead(east_deg=-40, inclination_deg=14), [DAY + 7 * HOUR], {}),
    "long": (overhead(26560, 0.01, 55), [600], {"images": 40, "step": 30}),
    "dot": (overhead(east_deg=50), [4 * HOUR], {"images": 1}),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root, rng = tmp_path_factory.mktemp("planning"), np.random.default_rng(1)
    (root / "sites.csv").write_text(
        "site,lat_deg,lon_deg,height_m,sigma_arcsec\nTEIDE,28.3,-16.51,2390,1\nSPACE,,,,1\n"
    )
    with (root / "seen.csv").open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["tracklet_id", "site", "time", "ra_deg", "dec_deg"])
        for name, (elements, gaps, options) in OBJECTS.items():
            for at, gap in enumerate(gaps):
                for image in observe(elements, DUSK + gap, rng, **options).images:
                    angles = np.degrees([image.ra_rad, image.dec_rad])
                    rows.writerow([f"{name}{at}", TEIDE.name, format_utc(image.time), *angles])
    assert run("replay", root / "seen.csv", "--sites", root / "sites.csv", "--out", root / "out").exit_code == 0
    return root / "out"


def miss_rad(entry, name, time):
    [image] = observe(OBJECTS[name][0], time, np.random.default_rng(2), images=1).images
    seen = directions_of(*np.array([image.ra_rad, image.dec_rad]))
    return offsets_from(direction_at(entry["ra_deg"], entry["dec_deg"]), seen)


def test_predict_points_at_a_track_within_its_ellipse(folder):
    found = answer("predict", folder, "kept0", "--site", "TEIDE", "--at", format_utc(DUSK + 2 * DAY))
    miss = miss_rad(found, "kept", DUSK + 2 * DAY) / ARCSEC
    assert (found["status"], found["visibility"]["visible"]) == ("confirmed", True)
    assert miss @ np.linalg.solve(found["covariance_arcsec2"], miss) < 9.21
    assert found == answer("predict", folder, found["track_id"], "--site", "TEIDE", "--at", found["time"])


@pytest.mark.parametrize(("name", "method"), [(HOSTILE, "domain_splitting"), ("brief", "particles")])
def test_predict_gives_fields_that_hold_an_object_without_an_orbit(folder, name, method):
    time = DUSK + DAY + 8 * HOUR
    found = answer("predict", folder, f"{name}0", "--site", "TEIDE", "--at", format_utc(time))
    assert found["method"] == method
    assert min(np.abs(miss_rad(field, name, time)).max() for field in found["fields"]) < math.radians(1)


def test_lone_tracklet_of_a_site_found_noisy_needs_more_fields(folder, tmp_path):
    noisy = shutil.copytree(folder, tmp_path / "noisy")
    sites = [json.loads(line) for line in (noisy / "sites.jsonl").read_text().splitlines()]
    (noisy / "sites.jsonl").write_text(
        "\n".join(json.dumps(one | {"calibration": {"noise_scale": 8}}) for one in sites)
    )
    question = f"{HOSTILE}0", "--site", "TEIDE", "--at", format_utc(DUSK + 2 * DAY), "--field", 1
    as_stated, as_found = (len(answer("predict", each, *question)["fields"]) for each in (folder, noisy))
    assert as_found > 1.2 * as_stated


def test_predict_over_a_span_says_when_the_sky_is_too_bright(folder):
    span = "--from", format_utc(DUSK + 2 * DAY), "--to", format_utc(DUSK + 2.5 * DAY), "--step", 6 * HOUR
    lines = run("predict", folder, "kept0", "--site", "TEIDE", *span).stdout.splitlines()[2:]
    assert [line.split("  ")[-1] for line in lines] == ["visible", "visible", "not visible: sky too bright"]


def test_predict_from_orbit_sees_the_parallax(folder):
    question = "predict", folder, "kept0", "--site", "SPACE", "--at", format_utc(DUSK + 2 * DAY), "--observer"
    above, below = (answer(*question, place)["dec_deg"] for place in ("0,0,7000", "0,0,-7000"))
    assert below - above == pytest.approx(2 * math.degrees(math.atan(7000 / 42164)), abs=0.1)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("predict nothing --site TEIDE --at 2024-01-12T21:00", "no track or tracklet 'nothing'"),
        ("predict kept0 --site MARS --at 2024-01-12T21:00", "no site 'MARS'"),
        ("predict kept0 --site SPACE --at 2024-01-12T21:00", "in orbit"),
        ("predict kept0 --site SPACE --at 2024-01-12T21:00 --observer 1,2", "three numbers"),
        ("predict kept0 --site TEIDE --at tonight", "--at: 'tonight' is not an ISO 8601 time"),
        ("predict kept0 --site TEIDE", "give either --at"),
        ("predict kept0 --site TEIDE --at 2026-01-12T21:00", "within 366 days"),
        ("predict kept0 --site TEIDE --at 2024-01-12T21:00 --field nan", "--field is nan"),
        ("predict kept0 --site TEIDE --from 2024-01-12T21:00 --to 2024-01-11T21:00", "--to is before --from"),
        ("predict kept0 --site TEIDE --from 2024-01-12T21:00 --to 2024-01-13T21:00 --step 1", "the limit is 2,000"),
        ("predict dot0 --site TEIDE --at 2024-01-12T21:00", "a single image has no rates"),
        ("iod dot0", "a single image has no rates"),
        ("iod kept0 kept3", "one arc may span 12 h"),
        ("iod brief0 brief1 young2", "may not be of one object"),
        ("iod", "name the 1 to 100 tracklets"),
        ("explain kept0 nothing", "no track or tracklet 'nothing'"),
        ("explain kept0 --out picture.exe", "must end in"),
        ("follow-up --site SPACE --from 2024-01-12T18:00 --to 2024-01-13T08:00", "on the ground"),
        ("follow-up --site TEIDE --from 2024-01-12T18:00 --to 2024-02-13T08:00", "at most 3 days"),
    ],
)
def test_bad_question_is_refused_with_its_cause(folder, command, words):
    name, *rest = command.split()
    result = run(name, folder, *rest)
    assert result.exit_code == 2
    assert words in result.stderr


def test_iod_gives_a_taylor_map_for_a_long_arc_from_a_folder_or_a_file(folder):
    found = answer("iod", folder, "long0")
    size = found["intervals"]["semi_major_axis_km"]
    assert size["low"] < 26560 < size["high"] < 1.1 * size["low"]
    assert max(sum(exponents) for exponents in found["patches"][0]["exponents"]) == 4
    from_file = answer("iod", folder.parent / "seen.csv", "long0", "--sites", folder.parent / "sites.csv")
    assert from_file["state"] == pytest.approx(found["state"])


def test_iod_says_that_an_arc_is_too_short_and_gives_its_region(folder):
    assert "too short" in run("iod", folder, "kept0").stdout
    found = answer("iod", folder, "kept0")
    assert "state" not in found
    assert found["intervals"]["range_km"]["low"] < 36_600 < found["intervals"]["range_km"]["high"]


@pytest.mark.parametrize(
    ("other", "linked", "words"),
    [
        ("kept3", True, "confirmed track"),
        ("young1", False, "do not meet"),
        ("dot0", False, "a single image has no admissible region"),
    ],
)
def test_explain_gives_the_reason(folder, other, linked, words):
    [pair] = answer("explain", folder, "kept0", other, "--no-picture")["pairs"]
    assert pair["linked"] == linked
    assert words in pair["verdict"]
    assert bool(pair["bayes_probability"]) == bool(pair["optimisation_probability"]) == linked


def test_explain_knows_that_tracklets_of_the_same_images_are_two_objects(folder):
    assert "same images" in run("explain", folder, "kept3", "young0", "--no-picture").stdout


@pytest.mark.parametrize("names", [["brief0"], [f"{HOSTILE}0"], [f"{HOSTILE}0", "dot0"]])
def test_explain_draws_any_tracklet_under_a_safe_name(folder, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("explain", folder, *names).exit_code == 0
    [picture] = tmp_path.iterdir()
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_follow_up_finds_the_tentative_track_first_and_leaves_a_safe_one_alone(folder):
    span = "--from", format_utc(DUSK + 2 * DAY - 4 * HOUR), "--to", format_utc(DUSK + 2.5 * DAY)
    looks = answer("follow-up", folder, "--site", "TEIDE", *span)["looks"]
    tracks = {
        track["tracklet_ids"][0]: track["track_id"]
        for track in map(json.loads, (folder / "catalog.jsonl").read_text().splitlines())
    }
    assert (looks[0]["target"], looks[0]["kind"]) == (tracks["young0"], "tentative")
    assert np.abs(miss_rad(looks[0], "young", parse_utc(looks[0]["time"]))).max() < math.radians(1)
    assert tracks["kept0"] not in [look["target"] for look in looks]
    assert len({look["time"] for look in looks}) == len(looks)


@pytest.mark.parametrize(("days", "kinds"), [(8, ["at_risk"]), (2.7, None)])
def test_follow_up_returns_to_a_track_before_it_is_lost_but_not_by_day(folder, days, kinds):
    span = "--from", format_utc(DUSK + days * DAY), "--to", format_utc(DUSK + days * DAY + 2 * HOUR)
    looks = answer("follow-up", folder, "--site", "TEIDE", *span)["looks"]
    assert [look["kind"] for look in looks[:1]] == (kinds or [])
