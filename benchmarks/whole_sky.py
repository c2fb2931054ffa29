"""A sky that is mostly low orbits, as the real one is: cost, memory, and how much of it other processes can take.

python -m benchmarks.whole_sky --population catalog.3le    16,000 objects drawn from that catalogue
python -m benchmarks.whole_sky --objects 100000 --jobs 1   made-up orbits in the same shares

Each count of jobs is one replay in a new process. "Writer" is the CPU time of the process that holds the catalogue, as
a share of the first replay's. Memory is that of the largest process.
"""

import json
import subprocess
import sys
from pathlib import Path

from benchmarks.measuring import ROOT, nights_folder, parser_for, print_table, scratch_folder, warm_up
from benchmarks.scoring import Record, score
from stream_tracker.formats.output import layout

_REGIMES = "regimes={geo=1600,meo=600,heo=1800,leo=12000}"
_REPLAY = """
import json, os, resource, sys, time
started = time.perf_counter()
from stream_tracker import replay_files
nights, out, jobs = sys.argv[1:]
replay_files(f"{nights}/observations.csv", f"{nights}/sites.csv", out, jobs=int(jobs))
peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
print(json.dumps([time.perf_counter() - started, time.process_time(), sum(os.times()[:4]), peak * 1024 / 1e6]))
"""


def _replay(nights: Path, out: Path, jobs: int) -> list[float]:
    return json.loads(
        subprocess.check_output([sys.executable, "-c", _REPLAY, str(nights), str(out), str(jobs)], cwd=ROOT)
    )


def _row(nights: Path, out: Path, jobs: int, usage: list[float]) -> Record:
    wall_s, writer_s, cpu_s, peak_mb = usage
    figures = score(nights, out)
    return {
        "jobs": jobs,
        "tracklets": figures["tracklets"],
        "clock s": wall_s,
        "CPU s": cpu_s,
        "writer": writer_s,
        "peak MB": round(peak_mb),
        "saved state MB": round((out / layout.CHECKPOINT).stat().st_size / 1e6),
    } | {name: figures[name] for name in ("confirmed_tracks", "completeness", "recall", "false_tracks")}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("nights", nargs="?", default="mixed", help="a folder of nights, in place of simulating")
    parser.add_argument("--objects", type=int, default=16_000)
    parser.add_argument("--population", type=Path)
    parser.add_argument("--jobs", type=int, nargs="+", default=[1, 2])
    options = parser.parse_args()
    flags = ["--objects", options.objects, "--start", "2022-01-22", "--set", _REGIMES]
    flags += ["--population", options.population.resolve()] if options.population else []
    with scratch_folder() as scratch:
        warm_up(scratch)
        nights = nights_folder(options.nights, scratch, *flags)
        runs = [(nights, scratch / f"out-{place}", jobs) for place, jobs in enumerate(options.jobs)]
        usages = [_replay(*run) for run in runs]  # before any scoring: a new process inherits this one's peak memory
        rows = [_row(*run, usage) for run, usage in zip(runs, usages, strict=True)]
    print_table([row | {"writer": round(row["writer"] / rows[0]["CPU s"], 2)} for row in rows])


if __name__ == "__main__":
    main()
