"""How well tracklets are formed again once their ids are removed and false detections are added, and how fast.

python -m benchmarks.detections recovery FOLDER_OR_SCENARIO... [--spread DEGREES] [--keep FOLDER]
python -m benchmarks.detections scaling [--detections 250 500 1000 2000 4000] [--rate ARCSEC_S]

One false detection is added for every three, within a degree of a true one in its image. A tracklet is formed again if
one formed tracklet holds three quarters of its images and is nine tenths pure. Scaling uses a field of 2 by 2 degrees;
with thousands of detections at 100 arcsec/s, the search reaches its bound on partners and misses many.
"""

import time
import warnings
from pathlib import Path

from benchmarks.measuring import nights_folder, parser_for, print_table, scratch_folder
from stream_tracker import load_sites, read_tracklets
from stream_tracker.astro.constants import ARCSEC
from stream_tracker.observations.forming.former import Former
from tests.observations.forming import scenes


def recovery(nights: Path, spread_deg: float, path: Path) -> dict:
    sites = load_sites(nights / "sites.csv")
    truth = read_tracklets(nights / "observations.csv", sites)
    scenes.write_bare(truth, scenes.false_detections(truth, spread_deg, seed=1), path)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        formed = read_tracklets(path, sites)
    cpu_s = time.process_time() - start
    return {"nights": nights.name, "tracklets": len(truth), **scenes.score(truth, formed)._asdict(), "CPU s": cpu_s}


def scaling(detections: int, rate: float | None = None) -> dict:
    objects = 3 * detections // 4
    truth = scenes.fast_field(objects, rate, seed=1) if rate else scenes.crowded_field(objects, images=10, seed=1)
    images = scenes.by_image(truth, scenes.false_detections(truth, 1.0, seed=2))
    former, start = Former("A", ARCSEC), time.process_time()
    formed = [tracklet for image in images for tracklet in former.add(image)] + former.flush()
    each_ms = 1000 * (time.process_time() - start) / len(images)
    return {"detections an image": detections, **scenes.score(truth, formed)._asdict(), "CPU ms an image": each_ms}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("what", choices=["recovery", "scaling"])
    parser.add_argument("nights", nargs="*")
    parser.add_argument("--spread", type=float, default=1.0, help="false detections lie this near to a true one")
    parser.add_argument("--keep", type=Path, help="a folder for the files of bare detections")
    parser.add_argument("--detections", type=int, nargs="+", default=[250, 500, 1000, 2000, 4000])
    parser.add_argument("--rate", type=float, help="objects move at any rate up to this, not as on the belt")
    given = parser.parse_args()
    if given.what == "scaling":
        scaling(20)  # imports
        print_table([scaling(count, given.rate) for count in given.detections])
        return
    with scratch_folder() as scratch:
        folders = [nights_folder(nights, scratch) for nights in given.nights]
        print_table([recovery(each, given.spread, (given.keep or scratch) / f"{each.name}.csv") for each in folders])


if __name__ == "__main__":
    main()
