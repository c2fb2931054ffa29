"""The one task on which propagators, filters and fits are compared."""

from typing import Any

import numpy as np

from benchmarks.batch_fit import fit_orbit
from benchmarks.scoring import tracklets_of
from stream_tracker.astro.constants import DAY
from stream_tracker.astro.elements import MEAN_MOTION, semi_major_axis
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc
from stream_tracker.estimation.filters import ukf
from stream_tracker.observations import normal_points as point
from stream_tracker.observations.directions import angles_of
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.table import TrackletTable
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.simulation import simulate

ALLOWED_KM = 0.01

_SIGMAS = np.array([1.0] * 3 + [1e-4] * 3 + [0.03])  # km, km/s, m^2/kg


class DynamicsTask:
    """Ten objects of the belt to propagate for a day. The best observed one also has a start that is off by `_SIGMAS`.

    The UKF steps from that start to a tracklet a day later, and the fit takes all its tracklets of three days.
    """

    def __init__(self) -> None:
        nights = simulate("geo-small", objects=10, start="2024-02-03")
        self.bodies = list(nights.bodies.values())
        self.body = max(self.bodies, key=lambda body: len(tracklets_of(nights, body.name)))
        self._sites = {site.name: site for site in nights.sites}
        self.tracklets = [
            reduce_tracklet(each, self._sites[each.site]) for each in tracklets_of(nights, self.body.name)
        ]
        self.epoch = self.tracklets[0].tracklet.images[0].time
        self.next_tracklet = min(self.tracklets, key=lambda each: abs(each.epoch - self.epoch - DAY))
        self._table = TrackletTable.of([self.next_tracklet])
        self.orbits = [np.append(body.state_at(self.epoch), body.area_to_mass) for body in self.bodies]
        self._start = np.append(np.random.default_rng(1).normal(self.body.state_at(self.epoch), _SIGMAS[:6]), 0.02)
        covariance = np.diag(_SIGMAS[:6] ** 2)
        self.start = Orbit.from_state(self.epoch, self._start[:6], covariance, (0.02, 0.02), (_SIGMAS[6], 0.05))

    def ukf_step(self) -> Orbit:
        return ukf.update(self.start, self._table, 0).orbit

    def batch_fit(self) -> Orbit:
        fit = fit_orbit(self.tracklets, self.start)
        if fit is None:
            raise RuntimeError("the fit diverged")
        return fit.orbit

    def for_peers(self) -> dict[str, Any]:
        to_orekit = np.ones(7)  # its first element is the semi-major axis in m
        to_orekit[0] = -2000 / 3 * semi_major_axis(self.start.mean[MEAN_MOTION]) / self.start.mean[MEAN_MOTION]
        return {
            "epoch": format_utc(self.epoch),
            "seconds": DAY,
            "allowed_km": ALLOWED_KM,
            "orbits": self.orbits,
            "start": self._start,
            "sigmas": _SIGMAS,
            "orekit_covariance": self.start.covariance[:7, :7] * np.outer(to_orekit, to_orekit),
            "ukf_step": self._points([self.next_tracklet]),
            "batch_fit": self._points(self.tracklets),
        }

    def _points(self, tracklets: list[ReducedTracklet]) -> list[dict[str, Any]]:
        """The peers get the same normal points as the product does, in place of every image."""
        return [
            {
                "seconds": row[point.TIME] - self.epoch,
                "place": (site.lat_deg, site.lon_deg, site.height_m),
                "observer_km": row[point.OBSERVER : point.OBSERVER + 3],
                "angles_rad": angles_of(tuple(row[point.DIRECTION : point.DIRECTION + 3])),
                "east": row[point.EAST : point.EAST + 3],
                "north": row[point.NORTH : point.NORTH + 3],
                "sigma_rad": row[point.SIGMA],
            }
            for tracklet in tracklets
            for site in [self._sites[tracklet.site]]
            for row in tracklet.points
        ]
