"""UT1 and polar motion from the IERS table that is installed; nothing is downloaded."""

import os
import warnings
from functools import cache
from pathlib import Path

import astropy_iers_data
import numpy as np

from stream_tracker.astro.constants import ARCSEC, DAY
from stream_tracker.astro.time import J2000_MJD, TT_MINUS_TAI, tai_minus_utc
from stream_tracker.compiled import Array

TABLE_VARIABLE = "STREAM_TRACKER_IERS_FILE"


class EarthOrientationWarning(UserWarning):
    """A time lies outside the Earth orientation table."""


@cache
def _table() -> tuple[int, list[bytes]]:
    """The first MJD of a finals2000A file, and its daily lines that have values."""
    path = Path(os.environ.get(TABLE_VARIABLE) or astropy_iers_data.IERS_A_FILE)
    try:
        lines = [line for line in path.read_bytes().splitlines() if line[58:68].strip()]
        return int(float(lines[0][7:15])), lines
    except (OSError, ValueError, IndexError) as error:
        raise OSError(f"{path} is not a readable IERS finals2000A file ({error}); check {TABLE_VARIABLE}") from None


@cache
def _warn_once() -> None:
    warnings.warn(
        "a time lies outside the Earth orientation table, so sites may be placed up to 400 m off. "
        f"Upgrade astropy-iers-data, or set {TABLE_VARIABLE} to a newer finals2000A.all",
        EarthOrientationWarning,
        stacklevel=2,
    )


def warn_if_outside_table(time: float) -> None:
    """Gives one `EarthOrientationWarning` in the life of a process."""
    first, lines = _table()
    if not 0 <= time / DAY + J2000_MJD - first <= len(lines):
        _warn_once()


def earth_orientation(times: Array) -> tuple[Array, Array, Array]:
    """UT1 - TT in seconds and the pole's x and y in radians. Outside the table, its nearest day is held."""
    first, lines = _table()
    mjd = times / DAY + J2000_MJD
    low, high = (min(max(int(day) - first, 0), len(lines) - 1) for day in (mjd.min() - 1, mjd.max() + 2))
    days = range(first + low, first + high + 1)
    rows = lines[low : high + 1]
    ut1 = [float(row[58:68]) - tai_minus_utc(day) - TT_MINUS_TAI for day, row in zip(days, rows, strict=True)]
    return (
        np.interp(mjd, days, ut1),
        np.interp(mjd, days, [float(row[18:27]) * ARCSEC for row in rows]),
        np.interp(mjd, days, [float(row[37:46]) * ARCSEC for row in rows]),
    )
