"""Replay and score sets of nights, and print tables of the figures.

python -m benchmarks.nights                    every scenario of `simulate`
python -m benchmarks.nights hard --seed 2 3    some scenarios, on some seeds
python -m benchmarks.nights FOLDER...          every set of nights in or below these folders
"""

import csv
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measuring import (
    CommandError,
    nights_folder,
    parser_for,
    print_table,
    run_replay,
    scratch_folder,
    warm_up,
)
from benchmarks.scoring import Record, Run, score
from stream_tracker.simulation import SCENARIOS

_TABLES = (
    "tracklets completeness precision recall false_tracks split_tracks unaccounted clusters",
    "per_cpu_second peak_mb position_error_km_median nees_median inside_99 sites_named",
    "manoeuvres manoeuvres_flagged false_manoeuvre_flags custody_kept",
    "parent_named alert_delay_minutes event_time_error_s count_ratio bhattacharyya"
    " cluster_age_hours fragments_catalogued",
)


def _sets(sources: list[str], seeds: list[int], scratch: Path) -> Iterator[tuple[str, Path]]:
    for source in sources:
        if Path(source).is_dir():
            found = sorted(path.parent for path in Path(source).resolve().rglob("truth.csv"))
            if not found:
                raise CommandError(f"there is no truth.csv in or below {source}")
            yield from ((folder.name, folder) for folder in found)
        else:
            yield from ((f"{source}, seed {seed}", nights_folder(source, scratch, "--seed", seed)) for seed in seeds)


def _rows(name: str, nights: Path, out: Path, options: Any) -> Iterator[Record]:
    """One for the set, then one for each regime and each breakup where it has several."""
    usage = run_replay(nights, out, *["--as-received"] * (nights.name in options.as_received))
    run = Run.from_folder(out)
    figures = score(nights, run, min_hours=options.min_hours)
    findings = {event["site"]: event["cause"] for event in run.events if event["type"] == "site_bias"}
    yield figures | {
        "nights": name,
        "per_cpu_second": round(figures["tracklets"] / usage.cpu_s),
        "peak_mb": round(usage.peak_mb),
        "sites_named": ", ".join(f"{site} ({cause})" for site, cause in findings.items() if cause != "none"),
    }
    with (nights / "truth.csv").open(newline="", encoding="utf-8-sig") as file:
        regimes = sorted({row.get("regime") or "" for row in csv.DictReader(file)} - {"", "clutter"})
    for regime in regimes if len(regimes) > 1 else ():
        part = score(nights, run, regime, min_hours=options.min_hours)
        shown = ("completeness", "precision", "recall", "false_tracks", "split_tracks", "nees_median", "inside_99")
        yield {"nights": f"  {regime}"} | {column: part.get(column) for column in shown}
    for number, cloud in enumerate(figures.get("breakups", ()), 1):
        yield {"nights": f"  cloud {number}"} | cloud


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("sources", nargs="*", default=list(SCENARIOS), metavar="FOLDER_OR_SCENARIO")
    parser.add_argument("--seed", type=int, nargs="+", default=[1], help="of the scenarios")
    parser.add_argument("--as-received", nargs="*", default=["hard"], metavar="NAME", help="replay these in file order")
    parser.add_argument("--min-hours", type=float, default=12, help="that a findable object's tracklets span")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every figure there")
    options, rows, failed = parser.parse_args(), [], False
    with scratch_folder() as scratch:
        warm_up(scratch)
        for index, (name, nights) in enumerate(_sets(options.sources, options.seed, scratch)):
            print(name, file=sys.stderr)
            try:
                rows += _rows(name, nights, scratch / f"out-{index}", options)
            except CommandError as error:
                print(error, file=sys.stderr)
                rows, failed = [*rows, {"nights": name, "tracklets": "failed"}], True
    for columns in map(str.split, _TABLES):
        shown = [row for row in rows if row.keys() & columns]
        print_table([{column: row.get(column) for column in ["nights", *columns]} for row in shown])
    if options.json:
        options.json.write_text(json.dumps(rows, indent=1) + "\n", "utf-8")
    sys.exit(failed)


if __name__ == "__main__":
    main()
