"""`stream-tracker simulate`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_tracker.cli.printing import counted, note, say
from stream_tracker.formats.errors import InputError

if TYPE_CHECKING:
    from stream_tracker.messages.exchange import KnownObject
    from stream_tracker.simulation import Nights


def _list_scenarios(wanted: bool) -> None:
    if wanted:
        from stream_tracker.simulation.named import SCENARIOS

        for name, scenario in SCENARIOS.items():
            say(f"{name:<21}{scenario.objects:>5,} objects {scenario.nights:>3g} nights  {scenario.about}")
        raise typer.Exit


def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    scenario: Annotated[str, typer.Argument(help="The name of a scenario; see --list.")] = "geo-small",
    objects: Annotated[int | None, typer.Option(help="How many objects, not counting fragments.")] = None,
    nights: Annotated[float | None, typer.Option(help="How many nights.")] = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first night, such as 2025-09-21.")] = None,
    seed: Annotated[int | None, typer.Option(help="Another seed gives another sky, weather and noise.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Fields to change, as TOML.")] = None,
    fields: Annotated[
        list[str] | None, typer.Option("--set", metavar="FIELD=VALUE", help="One field to change. Repeatable.")
    ] = None,
    population: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the objects from TLEs or another catalogue.")
    ] = None,
    _: Annotated[
        bool, typer.Option("--list", callback=_list_scenarios, is_eager=True, help="List the scenarios and exit.")
    ] = False,
) -> None:
    """Write simulated nights, with their truth."""
    from stream_tracker import simulation
    from stream_tracker.simulation.changes import changed, parse_change, read_changes

    flags = {"objects": objects, "nights": nights, "start": start, "seed": seed}
    changes = read_changes(config) if config else {}
    given = {name: value for line in fields or () for name, value in parse_change(line).items()}
    given |= {name: value for name, value in flags.items() if value is not None}
    known: list[KnownObject] = []
    if population:
        from stream_tracker.formats.input.known_objects import read_known_objects

        known, rejected = read_known_objects([population])
        for record in rejected:
            note(f"warning: {record.as_error()}")
        if not known:
            raise InputError("it lists no usable object", population)
    try:
        chosen = changed(simulation.named_scenario(scenario), changes | given, None if given else config)
        made = simulation.simulate(chosen, population=known)
    except ValueError as error:
        raise InputError(str(error)) from None
    simulation.write_nights(made, out)
    _report(made, out)


def _report(nights: "Nights", out: Path) -> None:
    seen = {truth.object for truth in nights.truth.values()} - {None}
    drawn = len(nights.bodies) - sum(len(breakup.fragments) for breakup in nights.breakups)
    if drawn < nights.scenario.objects:
        note(f"warning: the population has only {counted(drawn, 'object')} in these regimes and in view")
    say(f"Wrote {counted(len(nights.tracklets), 'tracklet')} of {counted(len(seen), 'object')} to {out}.")
    words = ["stream-tracker", "replay", out / "observations.csv", "--sites", out / "sites.csv", "--out", "catalogue"]
    words += ["--catalog", out / "prior.jsonl"] if nights.prior else []
    words += ["--as-received"] if nights.received != nights.tracklets else []
    say(f"To track them: {shlex.join(map(str, words))}")
