"""How long a newcomer waits: for the first demo from source, which compiles, for that of a wheel, and for later ones.

python -m benchmarks.startup [--warm-only]
"""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

from benchmarks.measuring import ROOT, Usage, parser_for, print_table, run_command, scratch_folder, warm_up
from stream_tracker.compiled import cache_folder


def _row(what: str, runs: list[Usage]) -> dict[str, object]:
    best = min(runs)
    return {
        "command": what,
        "best of": len(runs),
        "CPU s": round(best.cpu_s, 2),
        "wall s": round(min(run.wall_s for run in runs), 2),
        "peak MB": round(best.peak_mb),
        "says that it compiles": any("Compiling" in run.messages for run in runs),
    }


def _installed_wheel(scratch: Path, cache: str) -> Path:
    """Unpacked and byte-compiled, as pip leaves it. Its kernels are copied from the cache."""
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", scratch / "dist"]
    subprocess.run(build, cwd=ROOT, env=os.environ | {"STREAM_TRACKER_CACHE": cache}, check=True, capture_output=True)
    with zipfile.ZipFile(next((scratch / "dist").iterdir())) as wheel:
        wheel.extractall(scratch / "installed")
        kernels = [entry.compress_size for entry in wheel.infolist() if "/prebuilt/" in entry.filename]
    print(f"The wheel holds {len(kernels)} compiled kernels in {sum(kernels) / 1e6:.1f} MB.\n")
    subprocess.run([sys.executable, "-m", "compileall", "-q", scratch / "installed"], check=True)
    return scratch / "installed"


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--warm-only", action="store_true", help="leave out the first demo from source")
    warm_only = parser.parse_args().warm_only
    rows = [_row("--help", [run_command("--help") for _ in range(5)])]
    with scratch_folder() as scratch:
        demo = ("demo", "--out", scratch / "out")
        source = {"STREAM_TRACKER_CACHE": str(cache_folder() if warm_only else scratch / "cache")}
        if warm_only:
            warm_up(scratch)
        else:
            rows.append(_row("first demo from source", [run_command(*demo, **source)]))
        simulate = ("simulate", "mixed", "--objects", 10, "--out", scratch / "nights")
        rows.append(_row("then simulate", [run_command(*simulate, **source)]))
        rows.append(_row("warm demo", [run_command(*demo, **source) for _ in range(3)]))
        installed = _installed_wheel(scratch, source["STREAM_TRACKER_CACHE"])
        wheel = {"PYTHONPATH": str(installed), "PYTHONSAFEPATH": "1", "STREAM_TRACKER_CACHE": str(scratch / "empty")}
        rows.append(_row("first demo from a wheel", [run_command(*demo, **wheel)]))
    print_table(rows)


if __name__ == "__main__":
    main()
