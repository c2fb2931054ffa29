"""Cost and memory of a whole replay as the sky fills, and as the nights go on.

python -m benchmarks.scaling objects    the belt; as many objects in all regimes; ten times as many
python -m benchmarks.scaling nights     the belt for 4 nights, and for five and ten times as many
"""

import sys
from pathlib import Path

from benchmarks.measuring import nights_folder, parser_for, print_table, run_replay, scratch_folder, warm_up
from benchmarks.scoring import Record, score
from stream_tracker.formats.output import layout


def _measure(scenario: str, objects: int, nights: int, scratch: Path) -> Record:
    folder = nights_folder(scenario, scratch, "--objects", objects, "--nights", nights)
    out = folder.parent / "out"
    usage, figures = run_replay(folder, out), score(folder, out)
    print(f"{scenario}, {objects:,} objects, {nights} nights: {usage.cpu_s:.0f} CPU s", file=sys.stderr, flush=True)
    return {
        "scenario": scenario,
        "objects": objects,
        "nights": nights,
        "tracklets": figures["tracklets"],
        "CPU ms a tracklet": 1000 * usage.cpu_s / figures["tracklets"],
        "times the first": None,
        "peak MB": round(usage.peak_mb),
        "saved state MB": round((out / layout.CHECKPOINT).stat().st_size / 1e6, 1),
    } | {name: figures[name] for name in ("completeness", "precision", "recall", "false_tracks")}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("growth", choices=["objects", "nights"])
    parser.add_argument("--objects", type=int, default=1600, help="in the first run")
    parser.add_argument("--factor", type=int, default=10)
    options = parser.parse_args()
    objects, factor = options.objects, options.factor
    larger = {
        "objects": [("mixed", objects, 4), ("mixed", objects * factor, 4)],
        "nights": [("geo-survey", objects, 2 * factor), ("geo-survey", objects, 4 * factor)],
    }
    with scratch_folder() as scratch:
        warm_up(scratch)
        rows = [_measure(*size, scratch) for size in [("geo-survey", objects, 4), *larger[options.growth]]]
    first = rows[0]["CPU ms a tracklet"]
    print_table([row | {"times the first": round(row["CPU ms a tracklet"] / first, 2)} for row in rows])


if __name__ == "__main__":
    main()
