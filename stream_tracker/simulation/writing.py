"""Nights as a folder: the inputs of a replay, and the truth to score it by.

- `observations.csv`, in order of upload, `sites.csv` and `prior.jsonl` are the inputs.
- `truth.csv` has each tracklet's object (empty for clutter), regime, and GCRF state at its middle image.
- `truth_events.json` has the manoeuvres, behaviour, light debris, site errors and breakups.
- `truth_fragments.csv` has, every two hours, the state of each fragment that was ever seen. Further breakups have
  `truth_fragments_2.csv` and so on.

A folder that holds observations which were not simulated is refused.
"""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import astuple

from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.elements import POSITION
from stream_tracker.astro.time import format_utc
from stream_tracker.compiled import Array
from stream_tracker.messages.codec import encode
from stream_tracker.messages.records import TrackRecord
from stream_tracker.simulation.camera import ANGLE_DECIMALS, TIME_DECIMALS
from stream_tracker.simulation.happenings import LIGHT_M2_KG
from stream_tracker.simulation.nights import Nights, TrueBreakup

_STATE = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
_CLOUD_STEP = 2 * HOUR
_MARK = "scenario.json"


def write_nights(nights: Nights, folder: Path | str) -> None:
    """Earlier simulated nights in the folder are replaced; any other observations there raise `FileExistsError`."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    optional = [*folder.glob("truth_fragments*.csv"), *folder.glob("truth_events.json"), *folder.glob("prior.jsonl")]
    taken = [*optional, *(path for name in ("observations", "sites", "truth") for path in folder.glob(f"{name}.csv"))]
    if taken and not (folder / _MARK).exists():
        raise FileExistsError(f"{taken[0]} was not written by a simulation; choose another folder")
    for path in optional:
        path.unlink()

    (folder / _MARK).write_bytes(encode(nights.scenario) + b"\n")
    site_columns = ("site", "lat_deg", "lon_deg", "height_m", "sigma_arcsec", "angles")
    _write_csv(folder / "sites.csv", site_columns, (astuple(site)[: len(site_columns)] for site in nights.sites))
    _write_observations(nights, folder / "observations.csv")
    truths = ((each.tracklet_id, nights.truth[each.tracklet_id]) for each in nights.tracklets)
    rows = ((name, truth.object, truth.regime, _utc(truth.time), *_cells(truth.state_gcrf)) for name, truth in truths)
    _write_csv(folder / "truth.csv", ("tracklet_id", "object", "regime", "time", *_STATE), rows)
    if happened := _write_clouds(nights, folder) | _other_events(nights):
        (folder / "truth_events.json").write_text(json.dumps(happened, indent=1) + "\n", "utf-8")
    if nights.prior:
        _write_prior(nights, folder / "prior.jsonl")


def _write_observations(nights: Nights, path: Path) -> None:
    ranges = any(telescope.sigma_range_km for telescope in nights.scenario.telescopes)
    in_orbit = any(site.in_orbit for site in nights.sites)
    columns = ["tracklet_id", "site", "time", "ra_deg", "dec_deg"]
    columns += ["range_km", "sigma_range_km"] * ranges + ["obs_x_km", "obs_y_km", "obs_z_km"] * in_orbit
    rows = (
        [
            tracklet.tracklet_id,
            tracklet.site,
            _utc(image.time),
            *(f"{math.degrees(angle):.{ANGLE_DECIMALS}f}" for angle in (image.ra_rad, image.dec_rad)),
            *[image.range_km, image.sigma_range_km] * ranges,
            *(image.observer_gcrf_km or [None] * 3 * in_orbit),
        ]
        for tracklet in nights.received
        for image in tracklet.images
    )
    _write_csv(path, columns, rows)


def _write_clouds(nights: Nights, folder: Path) -> dict[str, Any]:
    """One file of fragments for each breakup. The largest one is also the `breakup`, in `truth_fragments.csv`."""
    events: list[dict[str, Any]] = []
    for breakup in sorted(nights.breakups, key=lambda each: -len(each.fragments)):
        name = f"truth_fragments_{len(events) + 1}.csv" if events else "truth_fragments.csv"
        _write_csv(folder / name, ("object", "time", *_STATE), _cloud_rows(nights, breakup))
        place = breakup.state_gcrf[POSITION].round(3).tolist()
        events.append({"parent": breakup.parent, "time": _utc(breakup.time), "position_km": place, "file": name})
    return {"breakup": events[0], "breakups": events} if events else {}


def _cloud_rows(nights: Nights, breakup: TrueBreakup) -> Iterator[tuple[str | None, ...]]:
    """Every two hours, each fragment that was ever seen and has not re-entered."""
    seen = {truth.object for truth in nights.truth.values()}
    last = max([breakup.time, *(truth.time for truth in nights.truth.values())])
    times = np.arange(breakup.time, last + _CLOUD_STEP, _CLOUD_STEP)
    propagated = {
        each.name: each.states_at(times[each.exists(times)]) for each in breakup.fragments if each.name in seen
    }
    for step, time in enumerate(map(_utc, times)):
        yield from ((name, time, *_cells(states[step])) for name, states in propagated.items() if step < len(states))


def _other_events(nights: Nights) -> dict[str, Any]:
    fragments = {fragment.name for breakup in nights.breakups for fragment in breakup.fragments}
    happened = {
        "manoeuvres": [burn._asdict() | {"time": _utc(burn.time)} for burn in nights.burns],
        "behaviour": nights.behaviour,
        "high_area_to_mass": {
            name: body.area_to_mass
            for name, body in nights.bodies.items()
            if body.area_to_mass >= LIGHT_M2_KG and name not in fragments
        },
    }
    errors = ("offset_arcsec", "clock_error_s", "noise_scale", "wrong_angles_setting")
    sites = {each.site.name: {name: getattr(each, name) for name in errors} for each in nights.scenario.telescopes}
    if any(tuple(site.values()) != ((0, 0), 0, 1, False) for site in sites.values()):
        happened["site_errors"] = sites
    return {kind: entries for kind, entries in happened.items() if entries}


def _write_prior(nights: Nights, path: Path) -> None:
    """As the catalogue of an earlier run."""
    with path.open("wb") as file:
        for index, known in enumerate(nights.prior, 1):
            if known.orbit is not None:
                fields = {"track_id": f"P{index}", "status": "confirmed", "name": known.name, "number": known.number}
                file.write(encode(TrackRecord.of(known.orbit, tracklet_ids=[], **fields)) + b"\n")


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(rows)


def _cells(state: Array | None) -> list[str | None]:
    if state is None:
        return [None] * 6
    return [f"{value:.{4 if index < 3 else 8}f}" for index, value in enumerate(state.tolist())]


def _utc(time: float) -> str:
    return format_utc(time + 5e-4, TIME_DECIMALS)
