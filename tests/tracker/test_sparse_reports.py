"""Amateur reports: real ones where the data are at hand, and simulated ones."""

import csv
import itertools
import json

import pytest
from sgp4.io import fix_checksum

from benchmarks.scoring import Run, score
from stream_tracker import load_sites, read_tracklets, replay_files
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.estimation.filters.dempster_shafer import carry
from stream_tracker.observations.calibration import first_calibration
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.simulation import simulate


def truth_of(folder):
    with (folder / "truth.csv").open() as file:
        return {row["tracklet_id"]: row["object"].lstrip("0") for row in csv.DictReader(file)}


def names_in(out):
    tracks = map(json.loads, (out / "catalog.jsonl").read_text().splitlines())
    return {name: str(track["number"]) for track in tracks if track["number"] for name in track["tracklet_ids"]}


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5])
def test_co_located_satellites_in_coarse_angles_give_hardly_a_false_track(seed):
    nights = simulate("amateur", seed=seed)
    figures = score(nights, Run.from_nights(nights))
    assert figures["false_tracks"] <= 1
    assert figures["completeness"] > 0.6


def test_each_night_is_named_from_its_tles(shared, tmp_path):
    folder, named = shared / "real/seesat-low-2009", {}
    for night in sorted((folder / "nightly").glob("*.csv")):
        replay_files(night, folder / "sites.csv", tmp_path / night.stem, catalogs=[night.with_suffix(".tle")])
        named |= names_in(tmp_path / night.stem)
    truth = truth_of(folder)
    right = sum(truth[name] == number for name, number in named.items())
    assert right >= 170
    assert len(named) - right <= 2


def test_a_catalogue_of_decoys_names_nothing(shared, tmp_path):
    folder = shared / "real/low-night-2018"
    lines = (shared / "real/catalog-2022-01.3le").read_text().splitlines()
    real, firsts, seconds = (
        set(truth_of(folder).values()),
        *([one for one in lines if one[:2] == n] for n in ("1 ", "2 ")),
    )
    decoys = [
        f"{fix_checksum(first[:18] + '18146.00000000' + first[32:])}\n{second}\n"
        for first, second in zip(firsts, seconds, strict=True)
        if first[2:7].lstrip(" 0") not in real
    ]
    assert len(decoys) > 20_000
    (tmp_path / "decoys.tle").write_text("".join(decoys))
    replay_files(
        folder / "observations.csv", folder / "sites.csv", tmp_path / "out", catalogs=[tmp_path / "decoys.tle"]
    )
    assert names_in(tmp_path / "out") == {}


def test_the_particle_filter_tells_true_passes_over_two_sites_from_false_ones(shared):
    folder = shared / "real/seesat-low-2009"
    sites, truth = {site.name: site for site in load_sites(folder / "sites.csv")}, truth_of(folder)
    tracklets = read_tracklets(folder / "observations.csv", sites.values())
    # T00111 and T00113 report one place at two times, which no orbit can do.
    seen = [reduce_tracklet(one, sites[one.site]) for one in tracklets if one.tracklet_id not in ("T00111", "T00113")]
    verdicts = [
        (truth[one.tracklet_id] == truth[other.tracklet_id], particles.masses.plausibility > 0.01)
        for one, other in itertools.combinations(seen, 2)
        if one.site != other.site and abs(one.epoch - other.epoch) < 900
        if (particles := carry([one, other], OrbitLimits(), 300, lambda name: first_calibration(sites[name])))
    ]
    assert verdicts.count((True, True)) >= 14
    assert all(is_true == is_plausible for is_true, is_plausible in verdicts)
