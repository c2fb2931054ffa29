"""How soon `passes` and `identify` answer with a real catalogue, and how often `identify` names the right object.

python -m benchmarks.passes_and_identify CATALOG NIGHTS

NIGHTS has observations.csv, sites.csv and truth.csv, of objects in CATALOG and within days of its epochs.
"""

import csv
import random
from pathlib import Path
from statistics import median

from benchmarks.measuring import parser_for, print_table, run_command, scratch_folder
from stream_tracker import ReadOptions, TrackRecord, load_sites
from stream_tracker.astro.time import format_utc
from stream_tracker.formats.input.known_objects import read_known_objects
from stream_tracker.planning.ephemerides import Ephemeris
from stream_tracker.planning.identification.files import identify_files
from stream_tracker.planning.identification.ranking import MissLimits
from tests.formats.true_folder import write_folder

TRACKS, ROWS, REPEATS = 1000, (5, 600), 2
REGIMES = {"high": (0.0, 1e-4), "low": (9e-4, 1.0)}  # mean motion, in rad/s


def timed(case: str, *words: object) -> dict[str, object]:
    runs = [run_command(*words) for _ in range(REPEATS)]
    return {"case": case, "CPU s": min(run.cpu_s for run in runs), "wall s": min(run.wall_s for run in runs)}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("catalog", type=Path)
    parser.add_argument("nights", type=Path)
    given = parser.parse_args()
    catalog, nights = given.catalog.resolve(), given.nights.resolve()
    known, sites = read_known_objects(catalog)[0], load_sites(nights / "sites.csv")
    time, rows = median(each.epoch for each in known), []
    with scratch_folder() as scratch:
        for regime, (least, most) in REGIMES.items():
            alike = [each for each in known if least < each.mean_elements.mean_motion_rad_s < most]
            random.Random(1).shuffle(alike)
            orbits = [*filter(None, (Ephemeris.of_prior(each, time).orbit_near(time) for each in alike[: 2 * TRACKS]))]
            tracks = [
                TrackRecord.of(one, track_id=f"T{i}", status="confirmed", tracklet_ids=[])
                for i, one in enumerate(orbits[:TRACKS])
            ]
            folder = write_folder(scratch / regime, tracks, sites=sites).path
            night = "--site", sites[0].name, "--night", format_utc(time + 43200)
            rows.append(timed(f"passes, {len(tracks):,} {regime} tracks", "passes", folder, *night))
        lines, seen = (nights / "observations.csv").read_text().splitlines(keepends=True), scratch / "seen.csv"
        for count in ROWS:
            seen.write_text("".join(lines[: count + 1]))
            tracklets = len({line.partition(",")[0] for line in lines[1 : count + 1]})
            flags = "--sites", nights / "sites.csv", "--catalog", catalog
            rows.append(timed(f"identify, {tracklets} tracklets", "identify", seen, *flags))
    print_table(rows)
    truth = {
        row["tracklet_id"]: row["object"] for row in csv.DictReader((nights / "truth.csv").read_text().splitlines())
    }
    found = identify_files(
        [nights / "observations.csv"], nights / "sites.csv", [catalog], ReadOptions(), MissLimits(), 1
    )
    real = [one for one in found if truth[one.tracklet_id].isdigit()]
    right = sum([each.number for each in one.candidates] == [int(truth[one.tracklet_id])] for one in real)
    false = sum(each.fits for one in found if not truth[one.tracklet_id].isdigit() for each in one.candidates)
    print(f"The right object is first for {right:,} of {len(real):,} tracklets.")
    print(f"An object fits {false} of the {len(found) - len(real)} that are of none.")


if __name__ == "__main__":
    main()
