"""Simulated breakups, and nights without any, through the whole tracker. All have field errors.

python -m benchmarks.breakups [PART ...] [--first-seed 0] [--catalog FILE]

- alerts: 30 breakups of a tracked parent, in three regimes, of 20 to 500 fragments. An alert is timely within 30
  minutes of the first tracklet of a fragment, or by the eighth.
- unknown: 10 breakups of a parent that was never seen. An alert is timely within 6 hours of the twentieth fragment.
- quiet: 50 skies of four nights: cloud, clutter, a site's bad night, mixed orbits, old debris and trains of satellites.
- shape: the Bhattacharyya distance from the true positions of the fragments that are ever seen to those from Binz's
  filter alone, from the fragments' orbits alone, and as published. Medians of 15 breakups, by the tracklets so far.
- cost: 2,000 low fragments in a sky of 4,000 objects from `--catalog`, which must hold elements of January 2022.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import breakup_scenes as scenes
from benchmarks.measuring import parser_for, print_table
from benchmarks.scoring import Run, bhattacharyya, score
from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.elements import POSITION, state_from_elements
from stream_tracker.astro.time import parse_utc
from stream_tracker.breakups.extent.cloud_filter import draw_members
from stream_tracker.compiled import Array
from stream_tracker.formats.input.known_objects import read_known_objects
from stream_tracker.messages.records import ClusterRecord
from stream_tracker.simulation import Nights
from stream_tracker.tracker.tracker import Tracker

Row = dict[str, Any]

_FIGURES = "clusters", "parent_named", "event_time_error_s", "count_ratio", "bhattacharyya", "fragments_catalogued"
_STAGES = 10, 30, 100, 300


def _fragment_of(nights: Nights, tracklet_id: str) -> str | None:
    name = nights.truth[tracklet_id].object
    return name if name and name.startswith(f"{nights.breakups[0].parent}-F") else None


def _alert(nights: Nights) -> Row:
    run, plan = Run.from_nights(nights), nights.scenario.breakups[0]
    figures = score(nights, run)
    row = {"seed": nights.scenario.seed, "regime": plan.regime, "fragments": plan.fragments, "timely": False}
    if run.clusters:
        detected, first_seen, times = parse_utc(run.clusters[0]["detected_at"]), dict[str, float](), []
        for each in nights.tracklets:
            if name := _fragment_of(nights, each.tracklet_id):
                times.append(each.images[-1].time)
                first_seen.setdefault(name, times[-1])
        limit = max(times[0] + HOUR / 2, times[7]) if plan.parent_seen else list(first_seen.values())[19] + 6 * HOUR
        row |= {
            "timely": detected <= limit,
            "minutes": figures["alert_delay_minutes"],
            "fragments_by_then": sum(seen <= detected + 20 for seen in first_seen.values()),
        }
    return row | {name: figures.get(name) for name in _FIGURES}


def _with_totals(rows: list[Row]) -> list[Row]:
    """A last row counts what is true or false, and has the median of the rest."""
    total: Row = {"seed": "all"}
    for name in ("timely", "minutes", "fragments_by_then", *_FIGURES):
        values = [row[name] for row in rows if row.get(name) is not None]
        total[name] = sum(values) if name in ("timely", "clusters", "parent_named") else float(np.median(values))
    return [*rows, total]


def quiet(seeds: range) -> list[Row]:
    runs = [Run.from_nights(scenes.without_breakup(seed)) for seed in seeds]
    kinds = "tracklet_uncorrelated", "breakup_suspected", "breakup_withdrawn", "breakup_detected"
    counts = {kind: sum(event["type"] == kind for run in runs for event in run.events) for kind in kinds}
    return [{"nights": 4 * len(runs)} | counts]


def _records(nights: Nights) -> Iterator[tuple[int, ClusterRecord]]:
    """The first record after each of the stages."""
    tracker, seen, stages = Tracker(nights.sites), 0, list(_STAGES)
    for tracklet in nights.tracklets:
        seen += bool(_fragment_of(nights, tracklet.tracklet_id))
        if any(event.type == "cluster_updated" for event in tracker.add(tracklet)):
            while stages and seen >= stages[0]:
                yield stages.pop(0), tracker.clusters()[0]


def distances(nights: Nights, cloud: ClusterRecord) -> dict[str, float]:
    """From the true positions to each estimate of them."""
    epoch, seen = parse_utc(cloud.epoch), {truth.object for truth in nights.truth.values()}
    bodies = [body for body in nights.breakups[0].fragments if body.name in seen and body.end > epoch]
    true = np.array([body.state_at(epoch)[POSITION] for body in bodies])

    def distance(mean: Array, covariance: Array) -> float:
        return bhattacharyya(mean - true.mean(axis=0), covariance, np.cov(true.T))

    drawn = state_from_elements(draw_members(np.array(cloud.centroid), np.array(cloud.extent), 4000))[:, POSITION]
    orbits = np.array([fragment.position_km for fragment in cloud.fragments])
    return {
        "filter": distance(drawn.mean(axis=0), np.cov(drawn.T)),
        "orbits": distance(orbits.mean(axis=0), np.cov(orbits.T)),
        "published": distance(np.array(cloud.position_mean_km), np.array(cloud.position_covariance_km2)),
    }


def shape(seeds: range) -> list[Row]:
    found = defaultdict(list)
    for nights in (scenes.with_parent(seed) for seed in seeds if seed // 3 % 10 >= 5):
        for stage, cloud in _records(nights):
            found[stage].append(distances(nights, cloud))
    return [
        {"tracklets": stage, "clouds": len(rows)}
        | {name: float(np.median([row[name] for row in rows])) for name in rows[0]}
        for stage, rows in sorted(found.items())
    ]


def cost(nights: Nights) -> list[Row]:
    """Processor time for each tracklet: before the breakup, and then for fragments and for other objects."""
    tracker, spent = Tracker(nights.sites), defaultdict(list)
    for tracklet in nights.tracklets:
        started = time.process_time()
        events = tracker.add(tracklet)
        milliseconds = 1000 * (time.process_time() - started)
        if any(event.type == "breakup_detected" for event in events):
            print(f"Alert at fragments' tracklet {len(spent.get('fragments', ())) + 1}")
        if _fragment_of(nights, tracklet.tracklet_id):
            spent["fragments"].append(milliseconds)
        elif events[0].type == "track_updated":
            spent["updates after" if "fragments" in spent else "updates before"].append(milliseconds)
    print(f"Fragments counted in each cloud: {[cloud.estimated_count for cloud in tracker.clusters()]}")
    print(f"Fragments seen: {len({_fragment_of(nights, name) for name in nights.truth}) - 1}\n")
    return [
        {
            "of": name,
            "tracklets": len(each),
            "mean_ms": np.mean(each),
            "p99_ms": np.quantile(each, 0.99),
            "most_ms": max(each),
        }
        for name, each in spent.items()
    ]


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--catalog", type=Path)
    options = parser.parse_args()

    def seeds(count: int) -> range:
        return range(options.first_seed, options.first_seed + count)

    parts = {
        "alerts": lambda: _with_totals([_alert(scenes.with_parent(seed)) for seed in seeds(30)]),
        "unknown": lambda: _with_totals([_alert(scenes.without_parent(seed)) for seed in seeds(10)]),
        "quiet": lambda: quiet(seeds(50)),
        "shape": lambda: shape(seeds(30)),
    }
    if options.catalog:
        parts["cost"] = lambda: cost(scenes.in_catalog(read_known_objects([options.catalog])[0], 4000, 2000))
    if unknown := set(options.parts) - set(parts):
        parser.error("cost needs --catalog" if unknown == {"cost"} else f"there is no part {min(unknown - {'cost'})}")
    for name in options.parts or parts:
        print(f"\n{name}\n", flush=True)
        print_table(parts[name]())


if __name__ == "__main__":
    main()
