"""A tracklet in a sender's units: one line of JSON Lines, or one message on the raw topic."""

import math
from typing import Literal

import msgspec

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.observations.tracklet import Image, Tracklet, UnusableTrackletError


class RawImage(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Topocentric angles on ICRF axes at mid-exposure (UTC, ISO 8601). An observer in orbit gives its GCRF place."""

    time: str
    ra_deg: float
    dec_deg: float
    sigma_arcsec: float | None = None
    mag: float | None = None
    range_km: float | None = None
    sigma_range_km: float | None = None
    obs_x_km: float | None = None
    obs_y_km: float | None = None
    obs_z_km: float | None = None

    def to_image(self) -> Image:
        x, y, z = self.obs_x_km, self.obs_y_km, self.obs_z_km
        return Image(
            parse_utc(self.time),
            math.radians(self.ra_deg),
            math.radians(self.dec_deg),
            None if self.sigma_arcsec is None else self.sigma_arcsec * ARCSEC,
            self.mag,
            self.range_km,
            self.sigma_range_km,
            None if x is None or y is None or z is None else (x, y, z),
        )

    @classmethod
    def from_image(cls, image: Image) -> "RawImage":
        return cls(
            format_utc(image.time),
            round(math.degrees(image.ra_rad), 11),
            round(math.degrees(image.dec_rad), 11),
            None if image.sigma_rad is None else round(image.sigma_rad / ARCSEC, 9),
            image.magnitude,
            image.range_km,
            image.sigma_range_km,
            *(image.observer_gcrf_km or ()),
        )


class RawTracklet(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Images of one object from one site. `label` is the observer's name for it, kept for display only."""

    tracklet_id: str
    site: str
    images: tuple[RawImage, ...]
    label: str | None = None
    version: Literal[1] = 1

    def to_tracklet(self) -> Tracklet:
        """Raises `UnusableTrackletError` for a time that cannot be read."""
        try:
            return Tracklet(self.tracklet_id, self.site, tuple(image.to_image() for image in self.images), self.label)
        except ValueError as error:
            raise UnusableTrackletError(str(error)) from None

    @classmethod
    def from_tracklet(cls, tracklet: Tracklet) -> "RawTracklet":
        images = tuple(RawImage.from_image(image) for image in tracklet.images)
        return cls(tracklet.tracklet_id, tracklet.site, images, tracklet.label)
