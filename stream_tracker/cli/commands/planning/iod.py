"""`stream-tracker iod`."""

from pathlib import Path
from typing import Annotated

import typer

from stream_tracker.cli import options, sky
from stream_tracker.cli.printing import say

_ROWS = {
    "range_km": ("Range, km", ",.1f"),
    "range_rate_km_s": ("Range rate, km/s", ".4f"),
    "semi_major_axis_km": ("Semi-major axis, km", ",.1f"),
    "eccentricity": ("Eccentricity", ".4f"),
    "inclination_deg": ("Inclination, deg", ".3f"),
}


def iod(
    source: Annotated[Path, typer.Argument(metavar="DIR|FILE", help="An output folder, or a file of observations.")],
    identifiers: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ID...]", help="The tracklets of the arc; by default, all in the file."),
    ] = None,
    sites: options.SitesFile = None,
    order: Annotated[int, typer.Option("--order", min=3, max=6, help="Of the Taylor map.")] = 4,
    as_json: sky.Json = False,
) -> None:
    """Find the orbits that one arc allows.

    The arc is up to 100 tracklets, within 12 hours and less than about a revolution. Where its range is uncertain by
    more than a tenth, it is too short, and the extent of its admissible region is given instead.

    The JSON has "state" and "covariance" (GCRF; km, km/s), "intervals", "too_short", and the Taylor map as "patches".
    The docstring of stream_tracker.planning.initial_orbit says how to evaluate the map.
    """
    from stream_tracker.planning.initial_orbit import initial_orbit_from

    found = initial_orbit_from(source, identifiers or [], sites, order)
    if as_json:
        sky.print_json(found)
        return
    if found.too_short:
        say(f"The arc is too short for an orbit: {found.reason}.")
        say(f"Its admissible region at {found.epoch}:")
    else:
        parts = "one patch" if len(found.patches) == 1 else f"{len(found.patches)} patches"
        say(f"Orbit set at {found.epoch}, as a Taylor map of order {order} in {parts}:")
    say(f"\n  {'':<20}{'' if found.too_short else 'Best':>12}{'99% from':>12}{'to':>12}")
    for name, interval in found.intervals.items():
        label, form = _ROWS[name]
        values = (
            "" if value is None else format(value, form) for value in (interval.best, interval.low, interval.high)
        )
        say(f"  {label:<20}{''.join(f'{value:>12}' for value in values)}")
    if found.state:
        say(f"\n  GCRF position, km    {' '.join(f'{value:.3f}' for value in found.state[:3])}")
        say(f"  GCRF velocity, km/s  {' '.join(f'{value:.6f}' for value in found.state[3:])}")
    if found.freedom:
        say(f"  Chi-square           {found.chi_square:.1f} with {found.freedom} degrees of freedom")
    for warning in found.warnings:
        say(warning)
