"""How fast the dashboard is with a large catalogue, in headless Chromium, and how soon a live tracklet shows.

python -m benchmarks.dashboard [--tracks 20000] [--folder DIR] [--live]
"""

import asyncio
import json
import math
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from aiokafka import AIOKafkaProducer

from benchmarks.measuring import parser_for
from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import Keplerian, elements_from_keplerian
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.dashboard.folder_feed import FolderFeed
from stream_tracker.dashboard.topic_feed import TopicFeed
from stream_tracker.formats.output.folder_writer import FolderWriter
from stream_tracker.messages.codec import encode
from stream_tracker.messages.events import TrackConfirmed, TrackletUncorrelated, TrackUpdated
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.messages.records import Assignment, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.simulation import SCENARIOS, simulate, write_nights
from stream_tracker.streaming.kafka import topics
from tests.dashboard.harness import Dashboard, aside, chromium
from tests.streaming.harness import LocalBroker, Service

TRACKLETS_EACH = 8
REPEATS = 5

# Does something, and gives the seconds until the view has been refreshed and painted.
_UNTIL_SHOWN = """(address) => new Promise((resolve) => {
    const main = document.querySelector("main"), start = address ? performance.now() : 0;
    const done = () => requestAnimationFrame(() => setTimeout(() => resolve((performance.now() - start) / 1000)));
    if (!address && main.ariaBusy === "false") return done();
    main.addEventListener("refreshed", done, { once: true });
    if (address?.startsWith("#")) location.hash = address;
    else if (address) import("./static/route.js").then(({ setQuery }) => setQuery(JSON.parse(address)));
})"""


def write_catalogue(folder: Path, count: int) -> None:
    """Made-up tracks, all on the belt, which is the hardest case for the first view."""
    rng, start = np.random.default_rng(1), parse_utc("2025-02-03T12:00Z")
    sites = [telescope.site for telescope in SCENARIOS["geo-survey"].telescopes]
    covariance = np.diag([1e-22, *[1e-11] * 5, 1e-5, 1e-5])
    tracks, assignments, happenings = [], [], []
    for number in range(1, count + 1):
        shape = rng.normal(42164, 200), rng.exponential(0.01), math.radians(rng.uniform(0, 15))
        vector = np.append(elements_from_keplerian(Keplerian(*shape, *rng.uniform(0, math.tau, 3))), (0.02, 0.02))
        times = np.sort(rng.uniform(start, start + 4 * DAY, TRACKLETS_EACH)).tolist()
        track_id, names = f"T{number:06}", [f"t{number}-{index}" for index in range(TRACKLETS_EACH)]
        orbit = Orbit(times[-1], vector, covariance)
        tracks.append(TrackRecord.of(orbit, track_id=track_id, status="confirmed", tracklet_ids=names))
        for index, (name, when) in enumerate(zip(names, map(format_utc, times), strict=True)):
            seen = {"tracklet_id": name, "site": sites[(number + index) % len(sites)].name}
            assignments.append(
                Assignment(name, track_id, "confirmed", seen["site"], when, None, *rng.normal(0, 0.5, 2))
            )
            if index == 3:
                happenings.append((when, TrackConfirmed, {"track_id": track_id, "tracklet_ids": tuple(names[:4])}))
            elif index < 3:
                happenings.append((when, TrackletUncorrelated, seen))
            else:
                happenings.append((when, TrackUpdated, seen | {"track_id": track_id}))
    happenings.sort(key=lambda each: each[0])
    with FolderWriter(folder) as writer:
        writer.add_events(kind(event_id=i, time=when, **fields) for i, (when, kind, fields) in enumerate(happenings, 1))
        writer.put_assignments(assignments)
        writer.commit(tracks=tracks, sites=map(SiteRecord, sites), clusters=[], settings=Settings())


def measure_folder(folder: Path) -> dict[str, Any]:
    """Wall time, and the CPU time of the server plus the page's main thread. The browser's cache starts empty."""
    began = time.process_time()
    feed = FolderFeed(folder)
    figures: dict[str, Any] = {
        "tracks": len(feed.view_model.records),
        "read_cpu_s": round(time.process_time() - began, 2),
    }
    samples: dict[str, list[float]] = {}
    with Dashboard(feed) as dashboard, chromium() as browser:
        for repeat in range(REPEATS):
            feed.changed()  # nothing stays computed from the last round
            with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
                page = context.new_page()
                devtools = context.new_cdp_session(page)
                devtools.send("Performance.enable", {"timeDomain": "threadTicks"})
                spent = time.process_time()
                page.goto(dashboard.url)
                for name, address in {
                    "first_view": None,
                    "slider_step": json.dumps({"at": f"2025-02-07T0{repeat}:00Z"}),
                    "orbits_view": "#/orbits",
                    "catalogue_view": "#/tracks",
                    "sort": json.dumps({"sort": "-inclination_deg"}),
                    "search": json.dumps({"q": "123"}),
                    "track_view": "#/tracks/T000123",
                }.items():
                    samples.setdefault(f"{name}_s", []).append(page.evaluate(_UNTIL_SHOWN, address))
                    metrics = {
                        each["name"]: each["value"] for each in devtools.send("Performance.getMetrics")["metrics"]
                    }
                    before, spent = spent, time.process_time() + metrics["TaskDuration"]
                    samples.setdefault(f"{name}_cpu_s", []).append(spent - before)
    return figures | {name: _spread(values) for name, values in samples.items()}


def measure_live(folder: Path) -> dict[str, Any]:
    """Until the overview counts a tracklet: from its sending, and from the catalogue's first event about it."""
    nights, since_sent, since_event = simulate("geo-small", objects=5), [], []
    write_nights(nights, folder)

    async def send(kafka: LocalBroker, tracklet: Any) -> float:
        async with AIOKafkaProducer(**kafka.broker.client_options()) as producer:
            sent, value = time.time(), encode(RawTracklet.from_tracklet(tracklet))
            await producer.send_and_wait(kafka.broker.name(topics.RAW.suffix), value, tracklet.site.encode())
            return sent

    with (
        LocalBroker(folder) as kafka,
        Service(kafka, folder / "sites.csv", folder / "state") as service,
        Dashboard(TopicFeed(kafka.broker)) as dashboard,
        chromium() as browser,
    ):
        service.wait_ready()
        page = browser.new_page()
        page.goto(dashboard.url)
        for count, tracklet in enumerate(nights.tracklets[:21], 1):
            sent = aside(asyncio.run, send(kafka, tracklet))
            page.wait_for_function(f"() => document.body.textContent.includes(' of {count} tracklet')", timeout=400_000)
            shown, events = time.time(), aside(kafka.records, topics.EVENTS)
            since_sent.append(shown - sent)
            since_event.append(shown - min(when for each in events if (when := each.timestamp / 1000) >= sent))
    return {"sent_to_shown_s": _spread(since_sent[1:]), "event_to_shown_s": _spread(since_event[1:])}


def _spread(values: list[float]) -> dict[str, float]:
    return {"median": round(statistics.median(values), 2), "most": round(max(values), 2)}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--tracks", type=int, default=20_000)
    parser.add_argument("--folder", type=Path, help="keep the catalogue here, and use it again if it is there")
    parser.add_argument("--live", action="store_true", help="measure the live delay instead")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch) / "out"
        if not (options.live or folder.exists()):
            write_catalogue(folder, options.tracks)
        figures = measure_live(Path(scratch)) if options.live else measure_folder(folder)
    for name, value in figures.items():
        print(f"{name:24}{value}")


if __name__ == "__main__":
    main()
