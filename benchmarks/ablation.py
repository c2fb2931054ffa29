"""What each of the papers' methods gains the tracker: replay sets of nights with one switched on or off.

python -m benchmarks.ablation amateur FOLDER...

Of the switches, the wide beam for single images gains most on amateur reports. The particle filter adds no object
there, but is the only way to start a track from single images alone, and to say where a short arc may be.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from benchmarks.measuring import nights_folder, parser_for, print_table, scratch_folder
from benchmarks.scoring import Run, score
from stream_tracker import Settings, replay_files
from stream_tracker.estimation.filters import ukf
from stream_tracker.messages.settings import CatalogSettings, LinkingSettings


@contextmanager
def _without_particles() -> Iterator[None]:
    with (
        patch("stream_tracker.linking.mht.single_images._filter", return_value=None),
        patch("stream_tracker.estimation.filters.along_track.update", ukf.update),
    ):
        yield


@contextmanager
def _without_wide_beam() -> Iterator[None]:
    with patch("stream_tracker.linking.linker.search_widely", return_value=()):
        yield


CHOICES = {
    "defaults": (Settings(), ExitStack),
    "no particle filter": (Settings(), _without_particles),
    "no wide beam": (Settings(), _without_wide_beam),
    "direct_bayes": (Settings(linking=LinkingSettings(pair_test="direct_bayes")), ExitStack),
    "taylor_map": (Settings(linking=LinkingSettings(long_arcs="taylor_map")), ExitStack),
    "tensors": (Settings(catalog=CatalogSettings(long_gap_gate="tensors")), ExitStack),
}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("sources", nargs="+", metavar="FOLDER_OR_SCENARIO")
    parser.add_argument("--choices", nargs="+", choices=list(CHOICES), default=list(CHOICES))
    parser.add_argument("--min-hours", type=float, default=2, help="that a findable object's tracklets span")
    options, rows = parser.parse_args(), []
    with scratch_folder() as scratch:
        for source in options.sources:
            nights = nights_folder(source, scratch)
            for choice in options.choices:
                (settings, switched), out, start = CHOICES[choice], scratch / f"out-{len(rows)}", time.process_time()
                with switched():
                    replay_files(nights / "observations.csv", nights / "sites.csv", out, settings=settings)
                seconds = round(time.process_time() - start, 1)
                figures = score(nights, Run.from_folder(out), min_hours=options.min_hours)
                shown = {name: figures[name] for name in ("completeness", "recall", "false_tracks")}
                rows.append({"nights": nights.name, "choice": choice} | shown | {"cpu_s": seconds})
    print_table(rows)


if __name__ == "__main__":
    main()
