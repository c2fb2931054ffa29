"""Time and memory of reading, and of a replay without its tracking, against the images; how well exported TLEs fit.

python -m benchmarks.formats reading [--images 100000 1000000] [--formats csv tdm ...]
python -m benchmarks.formats replay [--images 100000 1000000] [--formats csv tdm ...]
python -m benchmarks.formats tle OUTPUT_FOLDER
"""

import argparse
import json
import multiprocessing
import resource
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

from stream_tracker import Assignment, OutputFolder, Tracker, read_observations, replay_files
from stream_tracker.astro.time import format_utc
from stream_tracker.formats.output.exports.export import export
from stream_tracker.messages.events import AnyEvent, TrackletUncorrelated
from stream_tracker.observations.tracklet import ReducedTracklet
from tests.formats import samples

WRITERS = {write.__name__.removeprefix("as_"): write for write in samples.WITH_IDS + samples.WITHOUT_IDS}
IMAGES_A_TRACKLET = 5
# IOD has room for five digits of a label.
LABELS = 80_000


def write_file(name: str, images: int, path: Path) -> None:
    """No two images share a time, which is the slowest case."""
    sightings = [
        samples.Sighting(
            f"T{tracklet if WRITERS[name] in samples.WITH_IDS else tracklet % LABELS}",
            "TEIDE",
            format_utc(7.6e8 + 3.001 * tracklet + 10 * image, 3),
            round(tracklet % 350 + image / 24, 7),
            round(tracklet % 97 / 7, 7),
        )
        for tracklet in range(images // IMAGES_A_TRACKLET)
        for image in range(IMAGES_A_TRACKLET)
    ]
    path.write_text(WRITERS[name](sightings), "utf-8")


class IdleTracker(Tracker):
    """Assigns every tracklet, and neither works on it nor remembers it."""

    def __init__(self, *arguments) -> None:
        super().__init__(*arguments)
        self._changed: list[Assignment] = []

    def add_reduced(self, tracklet: ReducedTracklet) -> list[AnyEvent]:
        time = "2024-03-14T22:10:05.250Z"
        self._changed.append(Assignment(tracklet.tracklet_id, "T1", "confirmed", tracklet.site, time, None, 0.1, 0.2))
        return [TrackletUncorrelated(event_id=1, time=time, tracklet_id=tracklet.tracklet_id, site=tracklet.site)]

    def changed_assignments(self) -> list[Assignment]:
        changed, self._changed = self._changed, []
        return changed


def read_file(path: Path) -> int:
    return len(read_observations(path, samples.SITES).in_time_order())


def replay_file(path: Path) -> int:
    with mock.patch("stream_tracker.replay.run.Tracker", IdleTracker):
        return replay_files(path, samples.SITES, path.with_name("out")).tracklets_taken


def measured(work: Callable[[Path], int], path: Path) -> dict[str, float]:
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    return {
        "tracklets": work(path),
        "cpu_seconds": round(time.process_time() - started, 2),
        "added_peak_mb": (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) // 1024,
    }


def growth(work: Callable[[Path], int], names: list[str], sizes: list[int]) -> None:
    # A fresh process for each step, so that no peak of memory hides another.
    processes = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with processes, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "night"
        for name in names:
            for images in sizes:
                processes.submit(write_file, name, images, path).result()
                figures = processes.submit(measured, work, path).result()
                print(json.dumps({"format": name, "images": images} | figures))


def tle(path: Path) -> None:
    folder = OutputFolder(path)
    with tempfile.TemporaryDirectory() as out:
        fits = export(folder, "tle", Path(out)).fits
    groups: dict[str, list[float]] = {}
    for track in folder.tracks():
        if track.track_id in fits:
            is_geo = abs(track.semi_major_axis_km - 42164) < 2000 and track.eccentricity < 0.1
            group = ("geo" if is_geo else "other") + (", over 0.5 m2/kg" if track.area_to_mass_m2_kg > 0.5 else "")
            groups.setdefault(group, []).append(fits[track.track_id].max_km)
    for group, errors in sorted(groups.items()):
        sizes = {"median_km": round(statistics.median(errors), 2), "worst_km": round(max(errors), 2)}
        print(json.dumps({"orbits": group, "tracks": len(errors), "over_5_km": sum(e > 5 for e in errors)} | sizes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    works = {"reading": read_file, "replay": replay_file}
    for name in works:
        command = commands.add_parser(name)
        command.add_argument("--images", type=int, nargs="+", default=[100_000, 1_000_000])
        command.add_argument("--formats", nargs="+", choices=WRITERS, default=list(WRITERS))
    commands.add_parser("tle").add_argument("folder", type=Path)
    arguments = parser.parse_args()
    if arguments.command in works:
        growth(works[arguments.command], arguments.formats, arguments.images)
    else:
        tle(arguments.folder)


if __name__ == "__main__":
    main()
