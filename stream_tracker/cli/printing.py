"""What the commands show: lines of text, a progress bar, and the summary of a run."""

import re
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from rich.progress import Progress

    from stream_tracker.formats.output.summary import Summary

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_REASONS_SHOWN = 5

_shown: list["Progress"] = []


def say(text: str = "") -> None:
    _write(sys.stdout, text)


def note(text: str) -> None:
    _write(sys.stderr, text)


def _write(stream: TextIO, text: str) -> None:
    """A name from a file can neither steer the terminal nor fail to encode."""
    harmless = _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(harmless.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of the counts done and in all. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    with progress.Progress(label, *columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(label, total=None)

        def advance(done: int, total: int) -> None:
            if done % 20 == 0 or done == total:
                bar.update(task, completed=done, total=total)

        _shown.append(bar)
        try:
            yield advance
        finally:
            _shown.remove(bar)


@contextmanager
def progress_hidden() -> Iterator[None]:
    """Leaves the terminal's last line to another bar."""
    for bar in _shown:
        bar.stop()
    try:
        yield
    finally:
        for bar in _shown:
            bar.start()


def print_summary(summary: "Summary", folder: Path | str) -> None:
    counts = summary.counts
    say(f"Took {counted(summary.tracklets_taken, 'tracklet')} in {summary.seconds:.1f} s.")
    say()
    _row("Tracks", _listed(summary.tracks, {"broken_up": "broken up"}))
    wording = {
        "confirmed": "in confirmed tracks",
        "tentative": "in tentative tracks",
        "uncorrelated": "left uncorrelated",
        "cluster": "in breakup clouds",
        "duplicate": "repeated",
    }
    _row("Tracklets", _listed(counts, wording))
    if summary.fit.normalised_innovation is not None:
        rms, innovation = summary.fit.residual_rms_arcsec, summary.fit.normalised_innovation
        _row("Fit", f"residuals of {rms:.2f} arcsec; normalised innovation {innovation:.2f}, where 1 is honest")
    if manoeuvres := summary.events.get("manoeuvre"):
        withdrawn = summary.events.get("manoeuvre_withdrawn", 0)
        _row("Manoeuvres", f"{manoeuvres - withdrawn:,}" + (f", and {withdrawn:,} withdrawn" if withdrawn else ""))
    if thrusts := summary.events.get("thrust"):
        _row("Thrust", f"found {counted(thrusts, 'time')}")
    if replaced := summary.events.get("tracklet_replaced"):
        _row("Replaced", counted(replaced, "tracklet"))
    if summary.clusters:
        _row("Breakups", f"{summary.clusters:,}")
    for site, finding in summary.site_findings.items():
        _row("Site", finding if site in finding else f"{site}: {finding}")
    if summary.rejected_records:
        _row("Rejected", f"{counted(summary.rejected_records, 'record')}, listed in rejected.jsonl")
        for reason, count in list(summary.rejected_reasons.items())[:_REASONS_SHOWN]:
            _row("", f"{count:,} like: {reason}" if count > 1 else f"1: {reason}")
    _row("Files", f"{folder}: catalog.jsonl, assignments.csv, events.jsonl, summary.json")
    say()
    say(f"To look at it: stream-tracker dashboard {shlex.quote(str(folder))}")


def _row(heading: str, text: str) -> None:
    say(f"  {heading:<11}{text}")


def _listed(counts: Mapping[str, int], wording: Mapping[str, str]) -> str:
    return ", ".join(f"{count:,} {wording.get(name, name)}" for name, count in counts.items() if count) or "none"
