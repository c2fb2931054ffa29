"""Linking: the tracker beside SSAPy's, on the same nights, both warm and without start-up."""

import hashlib
import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from benchmarks.peers.asking import AbsentPeerError, ask, installed_version
from benchmarks.peers.protocol import cpu_seconds
from benchmarks.scoring import Record, Run, score
from stream_tracker.astro.constants import ARCSEC
from stream_tracker.compiled import cache_folder
from stream_tracker.formats.input.observations import read_tracklets
from stream_tracker.formats.input.sites import load_sites
from stream_tracker.observations.directions import angles_of
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Tracklet
from stream_tracker.tracker.tracker import Tracker

# The floor stands for the forces that two-body motion leaves out. SSAPy's default of 10,000 hypotheses is slower.
_SETTINGS = {"floor_rad": 15 * ARCSEC, "objects_in_sky": 1000, "hypotheses_kept": 30}
_PROOF = 4  # SSAPy does not confirm tracks: those of its best hypothesis count from this many tracklets
_FIGURES = ("completeness", "precision", "recall", "false_tracks", "split_tracks")
_COLUMNS = ("epoch", "sigma_rad", "rate_rad_s", "sigma_rate_rad_s", "observer_gcrf_km", "observer_velocity_km_s")


def compare_linking(python: str, nights: Path, again: bool, min_hours: float) -> list[Record]:
    """The product's time includes intake and updating its catalogue; SSAPy is handed the product's attributables."""
    sites = load_sites(nights / "sites.csv")
    tracklets = read_tracklets(nights / "observations.csv", sites)

    def track() -> Tracker:
        tracker = Tracker(sites)
        for tracklet in tracklets:
            tracker.add(tracklet)
        return tracker

    ours = cpu_seconds(track, rounds=3)
    results = {"stream-tracker": (ours, msgspec.to_builtins(track().changed_assignments()))}
    try:
        answer = _ssapy_answer(python, nights, sites, tracklets, again)
        assignments = [
            {"tracklet_id": name, "track_id": index, "status": "confirmed" if len(names) >= _PROOF else "tentative"}
            for index, names in enumerate(answer["tracks"])
            for name in names
        ]
        results[f"SSAPy {answer['version']}"] = answer["cpu_s"], assignments
    except AbsentPeerError as error:
        print(error, file=sys.stderr)
    return [
        {
            "linking": name,
            "CPU s": seconds,
            "tracklets a second": len(tracklets) / seconds,
            "times ours": seconds / ours,
        }
        | {
            figure: value
            for figure, value in score(nights, Run(rows), min_hours=min_hours).items()
            if figure in _FIGURES
        }
        for name, (seconds, rows) in results.items()
    ]


def _ssapy_answer(python: str, nights: Path, sites: list[Site], tracklets: list[Tracklet], again: bool) -> Any:
    """It takes minutes, so the answer is kept for these nights and settings, on this machine."""
    inputs = b"".join((nights / name).read_bytes() for name in ("observations.csv", "sites.csv"))
    key = hashlib.sha256(inputs + repr((_SETTINGS, installed_version(python, "ssapy"))).encode()).hexdigest()
    saved = cache_folder() / "benchmarks" / f"ssapy-{key[:16]}.json"
    if saved.exists() and not again:
        print(f"SSAPy's result is that of an earlier run, kept in {saved}; --again repeats it.", file=sys.stderr)
        return json.loads(saved.read_text("utf-8"))
    print(f"SSAPy is linking {len(tracklets):,} tracklets; a thousand take several minutes.", file=sys.stderr)
    site_of = {site.name: site for site in sites}
    reduced = [reduce_tracklet(tracklet, site_of[tracklet.site]).attributable for tracklet in tracklets]
    columns = {name: [getattr(each, name) for each in reduced] for name in _COLUMNS}
    columns["angles_rad"] = [angles_of(each.direction) for each in reduced]
    answer = ask(python, "ssapy", {"attributables": columns} | _SETTINGS)
    answer["tracks"] = [[tracklets[index].tracklet_id for index in track] for track in answer["tracks"]]
    saved.parent.mkdir(parents=True, exist_ok=True)
    saved.write_text(json.dumps(answer), "utf-8")
    return answer
