"""`stream-tracker simulate`."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    out: Annotated[Path, typer.Option(help="The folder to write.")],
    scenario: Annotated[str, typer.Argument(help="The name of a scenario.")] = "geo-small",
    objects: Annotated[int | None, typer.Option(help="How many objects, without fragments.")] = None,
    nights: Annotated[float | None, typer.Option(help="How many nights.")] = None,
    start: Annotated[str | None, typer.Option(help="The first date, such as 2025-09-21.")] = None,
    seed: Annotated[int | None, typer.Option(help="Another seed gives another sky, weather and noise.")] = None,
) -> None:
    """Write simulated nights with their truth."""
    from stream_tracker import simulation

    given = {"objects": objects, "nights": nights, "start": start, "seed": seed}
    changes = {name: value for name, value in given.items() if value is not None}
    try:
        made = simulation.simulate(simulation.named_scenario(scenario, **changes))
        simulation.write_nights(made, out)
    except (ValueError, OSError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(2) from None
    typer.echo(f"Wrote {len(made.tracklets):,} tracklets to {out}")
