"""What the benchmarks share: running the command as a user does, nights to run it on, and tables."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]

# A child's peak memory starts from its parent's, so a small interpreter stands between.
_LAUNCHER = """
import os, subprocess, sys
_, status, used = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
sys.exit(status != 0)
"""


class Usage(NamedTuple):
    cpu_s: float
    peak_mb: float
    wall_s: float
    messages: str


class CommandError(Exception):
    pass


def run_command(*words: Any, **variables: str) -> Usage:
    """Run `stream-tracker` in a new process, with start-up and output counted."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "stream_tracker", *map(str, words)]
    start = time.perf_counter()
    done = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True, check=False)
    if done.returncode:
        raise CommandError(f"stream-tracker {words[0]} failed: {done.stderr.strip()}")
    cpu_s, peak_mb = map(float, done.stdout.split())
    return Usage(cpu_s, peak_mb, time.perf_counter() - start, done.stderr)


def run_replay(nights: Path, out: Path, *flags: Any) -> Usage:
    nights = nights.resolve()
    prior = ["--catalog", nights / "prior.jsonl"] if (nights / "prior.jsonl").exists() else []
    return run_command(
        "replay", nights / "observations.csv", "--sites", nights / "sites.csv", "--out", out, *prior, *flags
    )


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="stream-tracker-benchmark-") as folder:
        yield Path(folder)


def warm_up(scratch: Path) -> None:
    """Compile the kernels, so that no measurement pays for it."""
    run_command("demo", "--out", scratch / "warm-up")


def nights_folder(nights: str, scratch: Path, *flags: Any) -> Path:
    """A folder as it is; anything else is the name of a scenario to simulate."""
    if Path(nights).is_dir():
        return Path(nights).resolve()
    folder = Path(tempfile.mkdtemp(dir=scratch)) / nights
    run_command("simulate", nights, "--out", folder, *flags)
    return folder


def parser_for(description: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)


def print_table(rows: Sequence[Mapping[str, Any]]) -> None:
    """As Markdown. A row may lack columns."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, *([_cell(row.get(name)) for name in columns] for row in rows)]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines if rows else ():
        print("|", " | ".join(map(str.ljust, line, widths)), "|")
    print(flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "" if value is None else str(value)
