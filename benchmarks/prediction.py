"""How well `predict` points at a night that the catalogue has not seen, and how soon it answers.

python -m benchmarks.prediction NIGHTS [--days 2]

NIGHTS holds observations.csv, sites.csv and truth.csv, as `stream-tracker simulate` writes them.
"""

import csv
import math
import resource
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measuring import parser_for
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import ARCSEC, DAY, HOUR
from stream_tracker.astro.time import format_utc
from stream_tracker.formats.input.observations import read_tracklets
from stream_tracker.formats.input.sites import load_sites
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.tracklet import Image, Tracklet
from stream_tracker.planning.errors import PlanningError
from stream_tracker.planning.pointings import CHI_SQUARE_99
from stream_tracker.planning.prediction import predict_orbit, predict_region
from stream_tracker.planning.sky_geometry import direction_at, directions_of, offsets_from
from stream_tracker.planning.view import View
from stream_tracker.tracker.tracker import Tracker


def _load(nights: Path) -> tuple[dict, list[Tracklet], dict[str, str]]:
    sites = {site.name: site for site in load_sites(nights / "sites.csv")}
    tracklets = read_tracklets([nights / "observations.csv"], sites.values())
    with (nights / "truth.csv").open() as file:
        owners = {row["tracklet_id"]: row["object"] for row in csv.DictReader(file)}
    return sites, sorted(tracklets, key=lambda tracklet: tracklet.images[0].time), owners


def _miss(ra_deg: float, dec_deg: float, image: Image) -> np.ndarray:
    return offsets_from(direction_at(ra_deg, dec_deg), directions_of(*np.array([image.ra_rad, image.dec_rad])))


def track_figures(nights: Path, days: float = 2.0) -> dict[str, float]:
    """Each confirmed track is predicted to the first image of each later tracklet of its object."""
    sites, tracklets, owners = _load(nights)
    tracker, cut = Tracker(sites.values()), tracklets[0].images[0].time + days * DAY
    for tracklet in tracklets:
        if tracklet.images[0].time < cut:
            tracker.add(tracklet)
    confirmed = sorted(
        (track for track in tracker.tracks() if track.status == "confirmed"), key=lambda track: track.epoch
    )
    tracks = {Counter(owners[name] for name in track.tracklet_ids).most_common(1)[0][0]: track for track in confirmed}
    calibrations = {record.site.name: record.calibration for record in tracker.sites()}
    misses, inside = [], []
    for tracklet in tracklets:
        image, track = tracklet.images[0], tracks.get(owners[tracklet.tracklet_id])
        if track and image.time >= cut:
            view = View(sites[tracklet.site], [image.time], None, calibrations[tracklet.site], image.observer_gcrf_km)
            [prediction] = predict_orbit(track.orbit, view)
            miss = _miss(prediction.ra_deg, prediction.dec_deg, image) / ARCSEC
            misses.append(np.linalg.norm(miss))
            inside.append(miss @ np.linalg.solve(prediction.covariance_arcsec2, miss) < CHI_SQUARE_99)
    return {"looks": len(misses), "median_miss_arcsec": float(np.median(misses)), "inside_99": float(np.mean(inside))}


def tracklet_figures(nights: Path, count: int = 100) -> dict[str, float]:
    """Each tracklet alone is predicted to its object's next one, if that follows within four hours."""
    sites, tracklets, owners = _load(nights)
    last, fields, ranks = {}, [], []
    for tracklet in tracklets:
        image, owner = tracklet.images[0], owners[tracklet.tracklet_id]
        earlier, last[owner] = last.get(owner), tracklet
        if earlier and owner and image.time - earlier.images[0].time < 4 * HOUR and len(ranks) < count:
            view = View(sites[tracklet.site], [image.time], observers_gcrf_km=image.observer_gcrf_km)
            try:
                [prediction] = predict_region(
                    reduce_tracklet(earlier, sites[earlier.site]).attributable, OrbitLimits(), view
                )
            except PlanningError:
                ranks.append(math.inf)
                continue
            half = math.radians(prediction.field_deg) / 2
            holds = [np.abs(_miss(one.ra_deg, one.dec_deg, image)).max() <= half for one in prediction.fields]
            fields.append(len(holds))
            ranks.append(holds.index(True) + 1 if any(holds) else math.inf)
    found = np.array(ranks)
    return {
        "tracklets": len(found),
        "median_fields": float(np.median(fields)),
        "in_first_field": float(np.mean(found == 1)),
        "in_any_field": float(np.mean(np.isfinite(found))),
    }


def answer_times(nights: Path) -> dict[str, float]:
    """Seconds for the whole command, the best of three: a track, and a lone tracklet a day later."""
    command, times = [sys.executable, "-m", "stream_tracker"], {}
    _, tracklets, _ = _load(nights)
    with TemporaryDirectory() as folder:
        # One more tracklet, of no object, so that there is always a lone one.
        lone, last = Path(folder, "lone.csv"), tracklets[-1]
        rows = [
            f"lone,{last.site},{format_utc(i.time)},{math.degrees(i.ra_rad)},{math.degrees(i.dec_rad) + 5}"
            for i in last.images
        ]
        lone.write_text("\n".join(["tracklet_id,site,time,ra_deg,dec_deg", *rows]))
        out, inputs = Path(folder, "out"), [nights / "observations.csv", lone, "--sites", nights / "sites.csv"]
        subprocess.run([*command, "replay", *inputs, "--out", out], check=True, capture_output=True)
        with (out / "assignments.csv").open() as file:
            tracked = next(row["track_id"] for row in csv.DictReader(file) if row["status"] == "confirmed")
        when = ["--site", last.site, "--at", format_utc(last.images[0].time + DAY)]
        for status, name in (("track", tracked), ("tracklet", "lone")):
            runs = []
            for _ in range(3):
                wall, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
                subprocess.run([*command, "predict", out, name, *when], check=True, capture_output=True)
                runs.append((time.perf_counter() - wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu))
            times[f"{status}_wall_s"], times[f"{status}_cpu_s"] = np.min(runs, axis=0).tolist()
    return times


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("nights", type=Path)
    parser.add_argument("--days", type=float, default=2.0, help="how much the catalogue may see")
    arguments = parser.parse_args()
    nights = arguments.nights
    for figures in (track_figures(nights, arguments.days), tracklet_figures(nights), answer_times(nights)):
        print({name: round(value, 3) for name, value in figures.items()})


if __name__ == "__main__":
    main()
