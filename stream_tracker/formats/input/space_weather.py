"""Reads CelesTrak's space weather: `SW-All.txt` or `SW-Last5Years.txt`, or the same as CSV.

The observed F10.7, its centred 81-day mean and the daily Ap are used, forecasts included. Missing days are bridged, and
bad ones too, with a warning. Outside the file's days, solar activity is taken to be middling. A file may have 20 MB.
"""

import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.forces.atmosphere import night_temperature_k
from stream_tracker.astro.forces.dynamics import SpaceWeather
from stream_tracker.astro.time import FIRST_YEAR, parse_utc
from stream_tracker.formats.text.headings import Role, Vocabulary
from stream_tracker.formats.text.sources import PathName, Source, open_source
from stream_tracker.formats.text.table import Table
from stream_tracker.formats.text.times import evident_date_order, parse_time
from stream_tracker.formats.text.values import parse_number

MAX_BYTES = 20 * 2**20  # the whole record since 1957 has 3 MB
_VOCABULARY = Vocabulary({"date": Role(), "ap_avg": Role(), "f10.7_obs": Role(), "f10.7_obs_center81": Role()})
_DATED = re.compile(r"\s*(\d{4}) +(\d\d?) +(\d\d?) ", re.ASCII)
_AP_WORD, _FULL_WORDS, _FLUX_WORDS = 22, 32, slice(-3, -1)  # of a line of the text format, which has 33 or one less
_USUAL_AP = 12.0  # monthly forecasts have none
_YEAR = re.compile(r"\d{4}")


class _Day(NamedTuple):
    noon: float
    flux_sfu: float
    mean_flux_sfu: float
    ap: float


def _day(noon: float, flux: str, mean_flux: str, ap: str) -> _Day:
    day = _Day(
        noon,
        parse_number(flux, "F10.7"),
        parse_number(mean_flux, "its 81-day mean"),
        parse_number(ap, "Ap") if ap.strip() else _USUAL_AP,
    )
    if not (30 < day.flux_sfu < 1500 and 30 < day.mean_flux_sfu < 500 and 0 <= day.ap <= 400):
        raise ValueError("F10.7 must lie between 30 and 1500, its mean between 30 and 500, and Ap between 0 and 400")
    return day


def _text_days(source: Source) -> Iterator[_Day]:
    for number, line in source.lines():
        if (dated := _DATED.match(line)) and int(dated[1]) >= FIRST_YEAR:
            words = line.split()
            try:
                flux, mean_flux = words[_FLUX_WORDS]
                ap = words[_AP_WORD] if len(words) >= _FULL_WORDS else ""
                yield _day(parse_utc(f"{dated[1]}-{int(dated[2]):02}-{int(dated[3]):02}T12:00"), flux, mean_flux, ap)
            except ValueError as error:
                source.reject(number, str(error), line)


def _date_order(order: str | None, text: str) -> str:
    if order is None:
        raise ValueError("the order of day and month cannot be told; write dates as 2024-03-01")
    return order


def _table_days(source: Source, table: Table) -> Iterator[_Day]:
    if missing := [role.upper() for role in _VOCABULARY.roles if role not in table.best]:
        raise source.error(f"there is no column {' or '.join(missing)}", table.header_line)
    places = [table.best[role].place for role in _VOCABULARY.roles]
    order = partial(_date_order, evident_date_order(cells[places[0]] for _, _, cells in table.rows()))
    for number, line, cells in table.rows():
        date, ap, flux, mean_flux = (cells[place].strip() for place in places)
        try:
            table.check_width(cells)
            if not ((year := _YEAR.search(date)) and int(year[0]) < FIRST_YEAR):
                midnight = parse_time(date if ":" in date else f"{date} 00:00", order)
                yield _day(midnight + DAY / 2, flux, mean_flux, ap)
        except ValueError as error:
            source.reject(number, str(error), line)


def load_space_weather(path: PathName) -> SpaceWeather:
    """Days that are missing or bad are bridged, the bad ones with a warning. Raises `InputError` if there is none."""
    with open_source(path, MAX_BYTES) as source:
        table = Table.find(source, _VOCABULARY)
        days = {day.noon: day for day in reversed(list(_table_days(source, table) if table else _text_days(source)))}
        if source.rejected:
            first = source.rejected[0]
            if not days:
                raise first.as_error()
            source.warn(
                f"left out {len(source.rejected):,} of its lines; the first is line {first.line}: {first.reason}"
            )
        if not days:
            raise source.error("it holds no day of space weather in CelesTrak's text or CSV format")
    noons, fluxes, means, aps = np.array(sorted(days.values())).T
    every = noons[0] + DAY * np.arange(round((noons[-1] - noons[0]) / DAY) + 1)
    # The air answers the flux of the day before.
    indices = np.interp(every - DAY, noons, fluxes), np.interp(every, noons, means), np.interp(every, noons, aps)
    return SpaceWeather(float(noons[0]), tuple(round(night_temperature_k(*day)) for day in zip(*indices, strict=True)))
