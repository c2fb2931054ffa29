"""A telescope, as its owner describes it."""

import math
from functools import lru_cache
from typing import Annotated, Literal

import msgspec
import numpy as np

from stream_tracker.astro.ephemeris import ground_state, sky_table
from stream_tracker.astro.frames import itrf_from_geodetic
from stream_tracker.astro.vectors import Vector
from stream_tracker.compiled import Array

MAX_NAME_LENGTH = 200
SHARED_ERROR_LIMITS = {
    "tracklet_bias_arcsec": 3600,
    "timing_sigma_s": 60,
    "drift_arcsec": 3600,
    "night_bias_arcsec": 3600,
    "night_clock_sigma_s": 60,
}

_Angles = Annotated[Literal["astrometric", "inertial"], msgspec.Meta(extra_json_schema={"default": "astrometric"})]

_place = lru_cache(maxsize=4096)(itrf_from_geodetic)


class Site(msgspec.Struct, frozen=True, omit_defaults=True):
    """A WGS84 place, longitude east positive; all three are None for an observer in orbit.

    `sigma_arcsec` is per image and per axis, on the sky. `astrometric` angles were solved against catalogue
    stars and lack annual aberration; in `inertial` ones the provider has put it back.

    The rest are starting values for errors that images share, each one sigma, and per axis if an angle: a tracklet's
    offset, its timing error and its drift from first image to last, and a night's offset and clock.
    """

    name: str
    lat_deg: float | None
    lon_deg: float | None
    height_m: float | None
    sigma_arcsec: float
    # A default that comes from a factory is always written, as readers of earlier releases expect.
    angles: _Angles = msgspec.field(default_factory=lambda: "astrometric")
    tracklet_bias_arcsec: float | None = None
    timing_sigma_s: float | None = None
    drift_arcsec: float | None = None
    night_bias_arcsec: float | None = None
    night_clock_sigma_s: float | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.name) <= MAX_NAME_LENGTH:
            raise ValueError(f"a site's name must have 1 to {MAX_NAME_LENGTH} characters")
        place = {"lat_deg": (-90, 90), "lon_deg": (-180, 360), "height_m": (-500, 50_000)}
        given = [name for name in place if getattr(self, name) is not None]
        if 0 < len(given) < len(place):
            raise ValueError("give lat_deg, lon_deg and height_m, or none of them for an observer in orbit")
        limits = {name: place[name] for name in given} | {"sigma_arcsec": (0.001, 3600)}
        limits |= {name: (0, most) for name, most in SHARED_ERROR_LIMITS.items() if getattr(self, name) is not None}
        for name, (low, high) in limits.items():
            value = getattr(self, name)
            if not (math.isfinite(value) and low <= value <= high):
                raise ValueError(f"{name} is {value}, and must be between {low} and {high}")
        if self.angles not in ("astrometric", "inertial"):
            raise ValueError(f"angles is {self.angles!r}, and must be astrometric or inertial")

    @property
    def in_orbit(self) -> bool:
        return self.lat_deg is None

    @property
    def position_itrf_km(self) -> Vector:
        if self.lat_deg is None:
            raise ValueError(f"site {self.name} is in orbit, and has no place on the ground")
        return _place(self.lat_deg, self.lon_deg, self.height_m)

    def state_gcrf(self, time: float) -> Array:
        """Position and velocity of a ground site."""
        return np.concatenate(ground_state(sky_table(time, time), time, self.position_itrf_km))
