"""Score a run against the truth of its nights.

python -m benchmarks.scoring NIGHTS OUT [--regime geo] [--min-tracklets 4] [--min-hours 12]

An object is findable with that many tracklets over that many hours. A confirmed track is true if 80% of its tracklets
are of one object, and false otherwise; one that holds a single real tracklet is neither.

- completeness: the share of findable objects that have a true track.
- precision: the share of tracklets in confirmed tracks that are of their track's main object.
- recall: the share of findable objects' tracklets that are in the object's largest true track.
- split_tracks: true tracks beyond one for each object. unaccounted: tracklets that are not listed exactly once.
- inside_99, nees_median: the honesty of the covariances, ideally 0.99 and 5.35.
- manoeuvres_flagged, custody_kept: of objects with four tracklets before a burn and two after, those that are flagged,
  and those still in one true track.
- active_flagged, passive_flagged: the share of burning or thrusting objects that get an event; the count of others.
- alert_delay_minutes: from the first tracklet of a fragment to the alert.
- count_ratio: the estimated count of fragments over those seen.
- bhattacharyya: the distance between the stated cloud and the fragments' true positions; 0 is perfect.
"""

import csv
import json
import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from scipy.stats import chi2

from benchmarks.measuring import parser_for
from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.elements import LONGITUDE, MEAN_MOTION, elements_from_state, state_from_elements
from stream_tracker.astro.time import parse_utc
from stream_tracker.compiled import Array
from stream_tracker.observations.tracklet import Tracklet
from stream_tracker.simulation import Nights, Truth, write_nights

Record = dict[str, Any]

_STATE_COLUMNS = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
_PURITY = 0.8
_LONGEST_COAST_S = 300.0


@dataclass
class Run:
    """What a tracker concluded, as the lines of its output files."""

    assignments: list[Record]
    tracks: list[Record] = field(default_factory=list)
    events: list[Record] = field(default_factory=list)
    clusters: list[Record] = field(default_factory=list)

    @classmethod
    def from_folder(cls, out: Path) -> "Run":
        paths = [out / f"{name}.jsonl" for name in ("catalog", "events", "clusters")]
        texts = [path.read_text("utf-8") if path.exists() else "" for path in paths]
        return cls(_table(out / "assignments.csv"), *([*map(json.loads, text.splitlines())] for text in texts))

    @classmethod
    def from_nights(cls, nights: Nights, as_received: bool = False, settings: Any = None) -> "Run":
        """Feed the nights, with their prior, to a new `Tracker`."""
        from stream_tracker.tracker.tracker import Tracker

        tracker, events = Tracker(nights.sites, settings, nights.prior), []
        for tracklet in nights.received if as_received else nights.tracklets:
            events += tracker.add(tracklet)
        assignments = {each.tracklet_id: each for each in tracker.changed_assignments()}
        return cls(*msgspec.to_builtins([[*assignments.values()], tracker.tracks(), events, tracker.clusters()]))

    def survivor_of(self, track_id: Any) -> str:
        track_id = str(track_id)
        for merge in (event for event in self.events if event["type"] == "track_merged"):
            track_id = str(merge["survivor_id"]) if str(merge["track_id"]) == track_id else track_id
        return track_id


def score(
    nights: Nights | Path, run: Run | Path, regime: str | None = None, min_tracklets: int = 4, min_hours: float = 12
) -> Record:
    """The figures, by name. Nights and run may each be in memory or in a folder."""
    if isinstance(nights, Nights):
        with tempfile.TemporaryDirectory() as folder:
            write_nights(nights, folder)
            return score(Path(folder), run, regime, min_tracklets, min_hours)
    card = _Scorecard(nights, run if isinstance(run, Run) else Run.from_folder(run), regime, min_tracklets)
    figures = card.links(min_hours) | card.orbits() | {"clusters": len(card.run.clusters)}
    path = nights / "truth_events.json"
    happened = json.loads(path.read_text("utf-8")) if path.exists() else {}
    if "orbits_scored" in figures:
        figures |= card.behaviour(happened)
    if "breakup" in happened:
        figures |= card.cloud(happened["breakup"], max(card.run.clusters, key=_size, default=None))
    if len(happened.get("breakups", ())) > 1:
        figures["breakups"] = [card.cloud(event, card.cluster_nearest(event)) for event in happened["breakups"]]
    if "manoeuvres" in happened:
        figures |= card.burns(happened["manoeuvres"])
    return figures


def link_scores(nights: Path, out: Path) -> Record:
    """The few figures by which two runs over the same nights are compared."""
    figures = score(nights, out)
    return {name: figures[name] for name in ("completeness", "precision", "recall", "false_tracks", "unaccounted")}


class _Scorecard:
    def __init__(self, folder: Path, run: Run, regime: str | None, min_tracklets: int) -> None:
        self.folder, self.run, self.regime, self.min_tracklets = folder, run, regime, min_tracklets
        ends = {row["tracklet_id"]: row["time"] for row in _table(folder / "observations.csv")}
        self.end_of = {name: parse_utc(time) for name, time in ends.items()}
        self.truth = {row["tracklet_id"]: self._truth(row) for row in _table(folder / "truth.csv")}
        self.listed = [row for row in run.assignments if row["status"] != "duplicate"]
        track_of = {row["tracklet_id"]: row for row in reversed(self.listed)}
        self.by_object: dict[str, list[str]] = defaultdict(list)
        by_track = defaultdict(list)
        for name, truth in self.truth.items():
            if truth.object == "?":  # unidentified, in real data
                continue
            if truth.object:
                self.by_object[truth.object].append(name)
            if track_of.get(name, {}).get("status") == "confirmed":
                by_track[str(track_of[name]["track_id"])].append(truth)
        # For each confirmed track: its main object, how many tracklets are of that one, and how many it has.
        self.makeup: dict[str, tuple[Any, ...]] = {
            track: (*(Counter(each.object for each in held if each.object).most_common(1) or [("", 0)])[0], len(held))
            for track, held in by_track.items()
            if regime in (None, held[0].regime)
        }
        self.judged = {track: parts for track, parts in self.makeup.items() if parts[1:] != (1, 1)}
        self.object_of = {track: main for track, (main, own, size) in self.judged.items() if own >= _PURITY * size}

    def _truth(self, row: Record) -> Truth:
        time = parse_utc(row["time"]) if row.get("time") else self.end_of[row["tracklet_id"]]
        return Truth(row["object"] or None, row.get("regime", ""), time, _state(row) if row.get("x_km") else None)

    def links(self, min_hours: float) -> Record:
        findable = {
            name: len(ids)
            for name, ids in self.by_object.items()
            if self.regime in (None, self.truth[ids[0]].regime)
            and len(ids) >= self.min_tracklets
            and np.ptp([self.end_of[each] for each in ids]) >= min_hours * HOUR
        }
        largest: Counter[str] = Counter()
        for track, name in self.object_of.items():
            largest[name] = max(largest[name], self.makeup[track][1])
        listings, false = Counter(row["tracklet_id"] for row in self.listed), len(self.judged) - len(self.object_of)
        return {
            "tracklets": len(self.truth),
            "unaccounted": sum(listings[name] != (name in self.truth) for name in {*self.truth, *listings}),
            "findable_objects": len(findable),
            "confirmed_tracks": len(self.judged),
            "completeness": _ratio(len(findable.keys() & largest.keys()), len(findable)),
            "precision": _ratio(*(sum(parts[index] for parts in self.makeup.values()) for index in (1, 2))),
            "recall": _ratio(sum(largest[name] for name in findable), sum(findable.values())),
            "false_tracks": false,
            "false_track_rate": _ratio(false, len(self.judged)),
            "split_tracks": len(self.object_of) - len(largest),
        }

    def orbits(self) -> Record:
        if all(truth.state_gcrf is None for truth in self.truth.values()):
            return {}
        distances, squares = [], []
        for track in (each for each in self.run.tracks if str(each["track_id"]) in self.object_of):
            epoch, truths = parse_utc(track["epoch"]), self._truths(self.object_of[str(track["track_id"])])
            nearest = truths[np.argmin([abs(truth.time - epoch) for truth in truths])]
            if abs(nearest.time - epoch) <= _LONGEST_COAST_S:
                error = track["state"] - _coasted(nearest.state_gcrf, epoch - nearest.time)
                distances.append(np.linalg.norm(error[:3]))
                squares.append(error @ np.linalg.solve(track["covariance"], error))
        if not distances:
            return {"orbits_scored": 0}
        return {
            "orbits_scored": _ratio(len(distances), len(self.object_of)),
            "position_error_km_median": round(float(np.median(distances)), 3),
            "position_error_km_p95": round(float(np.quantile(distances, 0.95)), 3),
            "nees_median": round(float(np.median(squares)), 2),
            "inside_99": _ratio(int(np.sum((np.array(squares) > 0) & (chi2.cdf(squares, 6) < 0.99))), len(squares)),
        }

    def cluster_nearest(self, event: Record) -> Record | None:
        time = parse_utc(event["time"])
        return min(self.run.clusters, key=lambda each: abs(parse_utc(each["event_time"]) - time), default=None)

    def cloud(self, event: Record, cluster: Record | None) -> Record:
        fragments = [name for name in self.by_object if name.startswith(f"{event['parent']}-F")]
        findable = {name for name in fragments if len(self.by_object[name]) >= self.min_tracklets}
        figures = {"fragments_catalogued": _ratio(len(findable.intersection(self.object_of.values())), len(findable))}
        if cluster is None or not fragments:
            return figures
        epoch, times = parse_utc(cluster["epoch"]), [each.time for name in fragments for each in self._truths(name)]
        rows = _table(self.folder / event.get("file", "truth_fragments.csv"))
        nearest = min(sorted({row["time"] for row in rows}), key=lambda text: abs(parse_utc(text) - epoch))
        states = np.array([_state(row) for row in rows if row["time"] == nearest])
        positions = _coasted(states, epoch - parse_utc(nearest))[:, :3]
        offset = positions.mean(axis=0) - cluster["position_mean_km"]
        distance = bhattacharyya(offset, np.cov(positions.T), np.array(cluster["position_covariance_km2"]))
        return figures | {
            "alert_delay_minutes": round((parse_utc(cluster["detected_at"]) - min(times)) / 60, 1),
            "cluster_age_hours": round(abs(epoch - max(times)) / HOUR, 2),
            "event_time_error_s": round(abs(parse_utc(cluster["event_time"]) - parse_utc(event["time"])), 1),
            "parent_named": self.object_of.get(self.run.survivor_of(cluster["parent_track_id"])) == event["parent"],
            "count_ratio": _ratio(_size(cluster), len(fragments)),
            "bhattacharyya": round(distance, 3),
        }

    def behaviour(self, happened: Record) -> Record:
        active = {*happened.get("behaviour", ()), *(burn["object"] for burn in happened.get("manoeuvres", ()))}
        flagged = self._flagged("manoeuvre", "thrust")
        followed = active.intersection(self.object_of.values())
        return {
            "passive_flagged": len(flagged - active),
            "active_flagged": _ratio(len(flagged & active), len(followed)),
        }

    def _flagged(self, *kinds: str) -> set[str]:
        flags = (self.run.survivor_of(event["track_id"]) for event in self.run.events if event["type"] in kinds)
        return {self.object_of[track] for track in flags if track in self.object_of}

    def burns(self, burns: list[Record]) -> Record:
        noticeable = set()
        for burn in burns:
            times = np.array([truth.time for truth in self._truths(burn["object"])]) - parse_utc(burn["time"])
            if (times <= 0).sum() >= 4 and (times > 0).sum() >= 2:
                noticeable.add(burn["object"])
        flagged, followed = self._flagged("manoeuvre"), list(self.object_of.values())
        return {
            "manoeuvres": len(noticeable),
            "manoeuvres_flagged": _ratio(len(noticeable & flagged), len(noticeable)),
            "false_manoeuvre_flags": len(flagged.difference(burn["object"] for burn in burns)),
            "custody_kept": _ratio(sum(followed.count(name) == 1 for name in noticeable), len(noticeable)),
        }

    def _truths(self, name: str) -> list[Truth]:
        return [self.truth[tracklet_id] for tracklet_id in self.by_object.get(name, ())]


def _table(path: Path) -> list[Record]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return [*csv.DictReader(file)]


def _state(row: Record) -> Array:
    return np.array([row[column] for column in _STATE_COLUMNS], dtype=float)


def _coasted(states: Any, seconds: float) -> Array:
    elements = elements_from_state(states)
    elements[..., LONGITUDE] += elements[..., MEAN_MOTION] * seconds
    return state_from_elements(elements)


def bhattacharyya(offset: Array, one: Array, other: Array) -> float:
    average = (one + other) / 2
    log_volumes = np.linalg.slogdet(np.array([average, one, other])).logabsdet
    return float(offset @ np.linalg.solve(average, offset) / 8 + log_volumes @ (0.5, -0.25, -0.25))


def _size(cluster: Record) -> float:
    return cluster["estimated_count"]


def _ratio(count: float, total: float) -> float | None:
    return None if total == 0 else round(count / total, 4)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("nights", type=Path)
    parser.add_argument("run", type=Path, metavar="out")
    parser.add_argument("--regime")
    parser.add_argument("--min-tracklets", type=int, default=4)
    parser.add_argument("--min-hours", type=float, default=12)
    print(json.dumps(score(**vars(parser.parse_args())), indent=1))


if __name__ == "__main__":
    main()


def tracklets_of(nights: Nights, name: str) -> list[Tracklet]:
    """Those that truly show the named object."""
    return [each for each in nights.tracklets if nights.truth[each.tracklet_id].object == name]
