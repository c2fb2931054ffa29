"""What a telescope reports, and what intake makes of it."""

import msgspec

from stream_tracker.astro.vectors import Vector
from stream_tracker.compiled import Array

MAX_IMAGES = 10_000
MAX_ID_LENGTH = 200
MAX_DURATION_S = 6 * 3600.0


class UnusableTrackletError(ValueError):
    """A tracklet that cannot be tracked; the message gives the cause."""


class Image(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """One position on ICRF axes as the site reported it, at mid-exposure (`astro.time` seconds)."""

    time: float
    ra_rad: float
    dec_rad: float
    sigma_rad: float | None = None
    magnitude: float | None = None
    range_km: float | None = None
    sigma_range_km: float | None = None
    observer_gcrf_km: Vector | None = None


class Tracklet(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Images of one object from one site. `label` is the observer's name for the object, for display only."""

    tracklet_id: str
    site: str
    images: tuple[Image, ...]
    label: str | None = None


class Attributable(msgspec.Struct, frozen=True, gc=False):
    """Direction and motion on the sky at a tracklet's epoch, with aberration put back.

    `east`, `north` and `direction` are GCRF unit vectors; rates and accelerations are along east and north.
    Each sigma holds for both axes. A sigma of zero means that the tracklet does not measure that quantity.
    """

    epoch: float
    direction: Vector
    east: Vector
    north: Vector
    rate_rad_s: tuple[float, float]
    acceleration_rad_s2: tuple[float, float]
    sigma_rad: float
    sigma_rate_rad_s: float
    sigma_acceleration_rad_s2: float
    range_km: float
    sigma_range_km: float
    observer_gcrf_km: Vector
    observer_velocity_km_s: Vector
    observer_acceleration_km_s2: Vector

    @property
    def has_rates(self) -> bool:
        return self.sigma_rate_rad_s > 0


class ReducedTracklet(msgspec.Struct, frozen=True, eq=False, gc=False):
    """A tracklet after intake, with its images in order of time.

    `points` are its normal points (see `observations.normal_points`). `outliers` index the images left out.
    `scatter` is the chi-square of the rest about a smooth arc, with `scatter_freedom` degrees of freedom.
    """

    tracklet: Tracklet
    attributable: Attributable
    points: Array
    outliers: tuple[int, ...] = ()
    scatter: float = 0.0
    scatter_freedom: int = 0

    @property
    def tracklet_id(self) -> str:
        return self.tracklet.tracklet_id

    @property
    def site(self) -> str:
        return self.tracklet.site

    @property
    def epoch(self) -> float:
        return self.attributable.epoch
