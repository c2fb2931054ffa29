"""Copy a folder of nights with errors of the field added to its observations.

python -m benchmarks.spoiling NIGHTS {bad night,timing,drift} OUT [--seed N]
"""

import csv
import math
import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.measuring import parser_for
from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import format_utc, parse_utc

KINDS = ("bad night", "timing", "drift")
_CLOCK_S, _TIMING_S, _DRIFT_DEG = 0.5, 0.02, 3 / 3600


def spoil(nights: Path, kind: str, out: Path, seed: int = 1) -> Path:
    """The first site's clock is off for the second night; or each tracklet has a timing error, or a drift."""
    out.mkdir(parents=True, exist_ok=True)
    for path in nights.iterdir():
        shutil.copyfile(path, out / path.name)
    rows = list(csv.DictReader((nights / "observations.csv").read_text().splitlines()))
    first_site = next(csv.DictReader((nights / "sites.csv").read_text().splitlines()))["site"]
    start, random, tracklets = (
        min(parse_utc(row["time"]) for row in rows),
        np.random.default_rng(seed),
        defaultdict(list),
    )
    for row in rows:
        tracklets[row["tracklet_id"]].append(row)
    for images in tracklets.values():
        times = np.array([parse_utc(image["time"]) for image in images])
        is_bad = kind == "bad night" and images[0]["site"] == first_site and 0.75 < (times[0] - start) / DAY < 1.75
        late = random.normal(0, _TIMING_S) if kind == "timing" else _CLOCK_S * is_bad
        east, north = random.normal(0, _DRIFT_DEG, 2) if kind == "drift" else (0.0, 0.0)
        for image, time in zip(images, times.tolist(), strict=True):
            share, dec = (time - times.mean()) / (np.ptp(times) or 1.0), float(image["dec_deg"])
            image["ra_deg"] = (float(image["ra_deg"]) + share * east / math.cos(math.radians(dec))) % 360
            image["time"], image["dec_deg"] = format_utc(time + late), dec + share * north
    with (out / "observations.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return out


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("nights", type=Path)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    spoil(options.nights, options.kind, options.out, options.seed)


if __name__ == "__main__":
    main()
