"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

Inputs = Annotated[
    list[Path],
    typer.Argument(metavar="INPUT...", help="Files or folders of observations, plain or packed; - is standard input."),
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="An output folder of replay or collect.")]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The output folder.")]
SitesFile = Annotated[
    Path | None,
    typer.Option("--sites", metavar="FILE", help="The sites: CSV, or a COSPAR sites.txt. MPC codes need none."),
]
SettingsFile = Annotated[Path | None, typer.Option("--settings", metavar="FILE", help="Settings to change, as TOML.")]
CatalogFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--catalog", metavar="FILE", help="Known objects: TLE, OMM, OPM, OEM or an output folder. Repeatable."
    ),
]

Replace = Annotated[
    bool, typer.Option("--replace", help="These versions of tracklets stand in place of earlier ones in the catalogue.")
]
Reason = Annotated[str | None, typer.Option("--reason", metavar="TEXT", help="Why; the correction's events keep it.")]
SpaceWeatherFile = Annotated[
    Path | None,
    typer.Option("--space-weather", metavar="FILE", help="CelesTrak's SW-All, as text or CSV, for drag in low orbits."),
]
Encoding = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The code page of files that are not Unicode.")
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None, typer.Option("--date-order", help="How to read a date such as 01/02/2024.")
]
RaUnit = Annotated[
    Literal["deg", "hours"] | None, typer.Option("--ra-unit", help="The unit of right ascension, where it is in doubt.")
]
Gap = Annotated[
    float | None,
    typer.Option("--gap", metavar="SECONDS", help="Where a file has no ids, a longer gap starts a new tracklet."),
]
DefaultSite = Annotated[str | None, typer.Option("--site", metavar="NAME", help="The site of files that name none.")]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="NAME=HEADING", help="The heading of a column, as time=DATE-AVG. Repeatable."),
]
TimeScale = Annotated[
    str | None,
    typer.Option("--time-scale", metavar="NAME", help="Of tables that state none: TAI, GPS, TT, or a zone as UTC+1."),
]
Frame = Annotated[
    str | None, typer.Option("--frame", metavar="NAME", help="Of tables that state none: TOD, MOD, TEME or B1950.")
]
Exposure = Annotated[
    float | None,
    typer.Option("--exposure", metavar="SECONDS", help="The times of tables are the starts of exposures this long."),
]
