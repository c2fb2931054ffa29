"""Linking by SSAPy's multi-hypothesis tracker, under two-body motion."""

import time
from typing import Any

import astropy.units as units
import numpy as np
from astropy.table import QTable
from astropy.time import Time
from astropy.utils import iers
from ssapy.correlate_tracks import MHT

from benchmarks.peers.protocol import serve

_GPS_AT_J2000 = 630763148.816


def _table(task: dict[str, Any]) -> QTable:
    column = {name: np.array(values) for name, values in task["attributables"].items()}
    sigma, rate = np.hypot(column["sigma_rad"], task["floor_rad"]) * units.rad, units.rad / units.s
    return QTable(
        {
            "satID": np.arange(len(sigma)),
            "time": Time(column["epoch"] + _GPS_AT_J2000, format="gps"),
            "ra": column["angles_rad"][:, 0] * units.rad,
            "dec": column["angles_rad"][:, 1] * units.rad,
            "dra": sigma,
            "ddec": sigma,
            "pmra": column["rate_rad_s"][:, 0] * rate,
            "pmdec": column["rate_rad_s"][:, 1] * rate,
            "dpmra": column["sigma_rate_rad_s"] * rate,
            "dpmdec": column["sigma_rate_rad_s"] * rate,
            "rStation_GCRF": column["observer_gcrf_km"] * 1000 * units.m,
            "vStation_GCRF": column["observer_velocity_km_s"] * 1000 * units.m / units.s,
        }
    )


def link(task: dict[str, Any]) -> dict[str, Any]:
    iers.conf.auto_download = False
    table = _table(task)
    MHT(table[:5]).run()  # warm
    start = time.process_time()
    tracker = MHT(table, nsat=task["objects_in_sky"])
    tracker.run(nkeepmax=task["hypotheses_kept"])
    best = max(tracker.hypotheses, key=lambda hypothesis: hypothesis.lnprob)
    return {"cpu_s": time.process_time() - start, "tracks": [[*map(int, track.satIDs)] for track in best.tracks]}


if __name__ == "__main__":
    serve(link)
