"""Cover a cloud of possible orbits with few telescope fields."""

import math
from itertools import product

import msgspec
import numpy as np

from stream_tracker.astro.constants import TWO_PI
from stream_tracker.astro.elements import MEAN_MOTION, state_from_elements
from stream_tracker.compiled import Array, Indices
from stream_tracker.planning.pointings import pointings_at
from stream_tracker.planning.sky_geometry import ra_dec_of, unit_rows
from stream_tracker.planning.view import View

DEFAULT_FIELD_DEG = 2.0
COVERAGE = 0.99

_BANDS = 10**6


class Field(msgspec.Struct, frozen=True):
    """A square with sides east and north, and the chance that the object is in it. Rates are a typical orbit's."""

    ra_deg: float
    dec_deg: float
    probability: float
    rate_east_arcsec_s: float
    rate_north_arcsec_s: float
    elevation_deg: float | None
    visible: bool


class _Tiling:
    """Bands of declination, each cut into whole fields; one field is centred on a chosen point."""

    def __init__(self, ra: Array, dec: Array, centre: tuple[float, float], width: float) -> None:
        bands = np.rint((dec - centre[1]) / width)
        self.dec = np.clip(centre[1] + bands * width, -math.pi / 2, math.pi / 2)
        counts = np.ceil(TWO_PI * np.cos(np.maximum(np.abs(self.dec) - width / 2, 0)) / width)
        columns = np.rint((ra - centre[0]) * counts / TWO_PI) % counts
        self.ra = (centre[0] + columns * TWO_PI / counts) % TWO_PI
        self.keys = (columns * _BANDS + bands).astype(np.int64)
        held, counts = np.unique(self.keys, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        self.needed: Indices = held[order][: int(np.searchsorted(counts[order].cumsum(), COVERAGE * len(ra))) + 1]


def cover(view: View, elements: Array, field_deg: float, most: int | None = None) -> list[Field]:
    """The fields that hold 99% of equally likely orbits [sample, 6] at the view's one time, the likeliest first."""
    directions, width = view.directions(state_from_elements(elements)[None])[0], math.radians(field_deg)
    ra, dec = ra_dec_of(directions)
    tiling = _Tiling(ra, dec, (ra[0], dec[0]), width)
    for _ in range(2):  # moves the likeliest field onto the peak
        peak_ra, peak_dec = map(float, ra_dec_of(unit_rows(directions[tiling.keys == tiling.needed[0]].mean(axis=0))))
        tiling = _Tiling(ra, dec, (peak_ra, peak_dec), width)
    if most is None and 1 < len(tiling.needed) < 100:
        shifts = product((0, width / 3, -width / 3), repeat=2)
        tilings = (_Tiling(ra, dec, (peak_ra + east, peak_dec + north), width) for east, north in shifts)
        tiling = min(tilings, key=lambda one: len(one.needed))
    order = np.lexsort((elements[:, MEAN_MOTION], tiling.keys))
    first, stop = (tiling.keys[order].searchsorted(tiling.needed[:most], side) for side in ("left", "right"))
    typical = order[(first + stop) // 2]
    pointings = pointings_at(view.at(0, len(typical)), elements[typical], np.zeros((len(typical), 2, 2)))
    return [
        Field(
            round(math.degrees(tiling.ra[sample]), 4),
            round(math.degrees(tiling.dec[sample]), 4),
            round(float(count) / len(elements), 5),
            pointing.rate_east_arcsec_s,
            pointing.rate_north_arcsec_s,
            pointing.visibility.elevation_deg,
            pointing.visibility.visible,
        )
        for sample, count, pointing in zip(typical, stop - first, pointings, strict=True)
    ]
