"""The mean elements of a TLE or OMM."""

import msgspec
import numpy as np
from sgp4.api import WGS72, Satrec

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import utc_from_time
from stream_tracker.compiled import Array

_SGP4_EPOCH_MJD = 33281


class Sgp4Elements(msgspec.Struct, frozen=True, array_like=True, gc=False):
    epoch: float
    mean_motion_rad_s: float
    eccentricity: float
    inclination_rad: float
    node_rad: float
    argument_of_perigee_rad: float
    mean_anomaly_rad: float
    bstar: float = 0.0

    def satrec(self) -> Satrec:
        mjd, seconds = utc_from_time(self.epoch)
        satellite = Satrec()
        satellite.sgp4init(
            WGS72,
            "i",
            0,
            mjd - _SGP4_EPOCH_MJD + seconds / DAY,
            self.bstar,
            0.0,
            0.0,
            self.eccentricity,
            self.argument_of_perigee_rad,
            self.inclination_rad,
            self.mean_anomaly_rad,
            self.mean_motion_rad_s * 60,
            self.node_rad,
        )
        return satellite

    def state_teme(self, time: float) -> Array | None:
        """Position and velocity, or None where SGP4 fails, as after decay. See `frames.teme_to_gcrf`."""
        error, position, velocity = self.satrec().sgp4_tsince((time - self.epoch) / 60)
        return None if error else np.array([*position, *velocity])
