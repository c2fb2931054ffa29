"""`stream-tracker explain`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_tracker.cli import options, pictures, sky
from stream_tracker.cli.printing import counted, note, say

if TYPE_CHECKING:
    from stream_tracker.planning.explain.explanation import PairFacts, TrackletFacts


def explain(
    folder: options.Folder,
    identifiers: Annotated[list[str], typer.Argument(metavar="ID...", help="Tracklets, or a track.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="The picture: .png, .svg or .pdf; explain-ID.png unless given."),
    ] = None,
    picture: Annotated[bool, typer.Option(help="Draw the picture.")] = True,
    catalog: options.CatalogFiles = None,
    as_json: sky.Json = False,
) -> None:
    """Say and draw why tracklets were, or were not, linked.

    Of several ids, at most 20, the first is tested against each of the others. For one track it explains its first
    three links; for one tracklet, its links to those before and after it, or else its best partners.

    "Optimisation" is the chance that two tracklets are one object, against that of an unknown object mimicking the
    second. "Direct Bayes" is the share of the regions' overlap that passes a least-squares check, with --catalog as its
    prior; any value above zero is a link. "Particle filter", for tracklets within an hour, is a p-value, and only one
    below 0.0001 refuses a link.

    For each of the first three pairs, the picture shows both admissible regions with their overlap, the best orbit's
    residuals, and the regions in the three planes of Poincaré elements.
    """
    from stream_tracker.planning.archive import Archive
    from stream_tracker.planning.explain.explanation import catalog_prior, explain_links

    pictures.check_kind(out)
    archive = Archive(folder)
    found = explain_links(archive, identifiers, catalog_prior(catalog) if catalog else None)
    if as_json:
        sky.print_json({"remark": found.remark, "tracklets": found.tracklets, "pairs": found.pairs})
    else:
        if found.remark:
            say(textwrap.fill(found.remark, 110) + "\n")
        for tracklet in found.tracklets:
            _print_tracklet(tracklet)
        for pair in found.pairs:
            _print_pair(pair)
    if picture:
        from stream_tracker.planning.plots.links import MAX_PAIRS_DRAWN, draw_explanation

        path = pictures.prepared_path(out, f"explain-{'-'.join(identifiers[:2])}")
        draw_explanation(found, archive.settings.orbits).savefig(path, dpi=100)
        part = f" of the first {MAX_PAIRS_DRAWN} pairs" if len(found.pairs) > MAX_PAIRS_DRAWN else ""
        (note if as_json else say)(f"\nPicture{part}: {path}")


def _print_tracklet(one: "TrackletFacts") -> None:
    standing = f"in {one.status.replace('_', ' ')} track {one.track_id}" if one.track_id else "no track"
    say(f"{one.tracklet_id}: {one.site}, {one.time}, {counted(one.images, 'image')} in {one.seconds:g} s; {standing}")
    for miss in one.misses:
        say(f"  {sky.angle(miss.arcsec)} from the orbit of track {miss.track_id} ({miss.sigmas:,.1f} sigma)")


def _chance(probability: float) -> str:
    if probability < 5e-4:
        return "<0.001" if probability else "0"
    return ">0.999" if probability > 0.9995 else f"{probability:.3f}"


def _print_pair(pair: "PairFacts") -> None:
    say(f"\n{' and '.join(pair.tracklet_ids)}, {pair.hours_apart:.2f} h apart")
    say(textwrap.fill(pair.verdict, 110, initial_indent="  ", subsequent_indent="  "))
    if pair.optimisation_probability is not None and pair.bayes_probability is not None:
        shared = (
            f"the regions share {counted(pair.shared_bins, 'bin')}" if pair.shared_bins else "the regions do not meet"
        )
        say(f"  Optimisation     probability {_chance(pair.optimisation_probability)}")
        say(f"  Direct Bayes     probability {_chance(pair.bayes_probability)}; {shared}")
    if pair.masses:
        masses = (
            f"{name.replace('_', ' ')} {pair.masses[name]:.3f}" for name in ("belief", "plausibility", "none_of_these")
        )
        say(f"  Particle filter  {', '.join(masses)} (refuses above 0.9999)")
    if pair.solutions:
        say("\n  Revolutions      a km       e   i deg  Optim.   Bayes  Chi-square  Residuals, rms")
    for one in pair.solutions:
        orbit = (
            f"{one.revolutions:11.2f} {one.semi_major_axis_km:9,.0f} {one.eccentricity:7.4f} {one.inclination_deg:7.2f}"
        )
        fit = "     no fit"
        if one.chi_square is not None:
            sizes = " and ".join(f"{residuals.rms_arcsec:.1f}" for residuals in one.residuals)
            fit = f"{one.chi_square:11.1f}  {sizes} arcsec{'' if one.passes_check else ', with a slope'}"
        say(f"  {orbit} {_chance(one.optimisation_probability):>7} {_chance(one.bayes_probability):>7} {fit}")
