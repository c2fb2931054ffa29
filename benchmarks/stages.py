"""Where the CPU time of a warm replay goes, by stage, from samples of the stack.

python -m benchmarks.stages [FOLDER_OR_SCENARIO] [--modules]
"""

import signal
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from benchmarks.measuring import nights_folder, parser_for, print_table, scratch_folder
from stream_tracker.replay.run import replay

_SAMPLE_S = 0.002
# A sample belongs to the innermost of these on the stack. Those that lie deeper, such as `astro`, serve them all.
_STAGES = {
    "formats.input.reading": "reading",
    "formats.input.entries": "reading",
    "observations.intake": "intake",
    "catalog": "catalogue",
    "linking": "linker",
    "breakups": "breakup watch",
    "formats.output.folder_writer": "writing",
    "messages.codec": "writing",
}


def _place(frame: FrameType | None) -> tuple[str, str]:
    while frame is not None:
        module = frame.f_globals.get("__name__", "").removeprefix("stream_tracker.")
        if stage := _STAGES.get(module) or _STAGES.get(module.partition(".")[0]):
            return stage, module
        frame = frame.f_back
    return "the rest", "the rest"


@contextmanager
def sampled() -> Iterator[Counter[tuple[str, str]]]:
    """CPU seconds by stage and module. A signal waits for a kernel to end, so each counts the time since the last."""
    spent: Counter[tuple[str, str]] = Counter()
    last = time.process_time()

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal last
        earlier, last = last, time.process_time()
        spent[_place(frame)] += last - earlier

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, _SAMPLE_S, _SAMPLE_S)
    try:
        yield spent
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("nights", nargs="?", default="geo-survey", metavar="FOLDER_OR_SCENARIO")
    parser.add_argument("--modules", action="store_true", help="split each stage by module")
    options = parser.parse_args()
    with scratch_folder() as scratch:
        demo, nights = nights_folder("demo", scratch), nights_folder(options.nights, scratch)
        replay(demo / "observations.csv", demo / "sites.csv", scratch / "warm-up")
        with sampled() as spent:
            count = replay(nights / "observations.csv", nights / "sites.csv", scratch / "out").tracklets_taken
    parts: Counter[str] = Counter()
    for (stage, module), seconds in spent.items():
        parts[f"{stage}: {module}" if options.modules else stage] += seconds
    total = parts.total()
    print(f"{count:,} tracklets\n")
    print_table(
        [
            {"stage": name, "CPU s": round(seconds, 2), "µs a tracklet": round(1e6 * seconds / count)}
            | {"share": f"{seconds / total:.0%}"}
            for name, seconds in [*parts.most_common(), ("all", total)]
        ]
    )


if __name__ == "__main__":
    main()
