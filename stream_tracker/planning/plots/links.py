"""Draws why two tracklets were linked, or not: their regions, where these meet, and the residuals."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from stream_tracker.admissible_regions.admissible import membership
from stream_tracker.admissible_regions.cells import Cells, clearance, states_on
from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.astro.constants import EARTH_RADIUS, HOUR, TWO_PI
from stream_tracker.astro.elements import elements_from_state
from stream_tracker.astro.poincare import MEAN_LONGITUDE, poincare_from_elements
from stream_tracker.compiled import Array
from stream_tracker.observations.tracklet import ReducedTracklet
from stream_tracker.planning.explain.explanation import Explanation
from stream_tracker.planning.explain.pair_evidence import PairEvidence
from stream_tracker.planning.prediction import propagated_samples

MAX_PAIRS_DRAWN = 3

_COLOURS, _SHARED = ("#0072b2", "#e69f00"), "#00795a"
_PLANES = (
    ("Size and phase", "action", "mean longitude, rad"),
    ("Eccentricity", "sine term", "cosine term"),
    ("Plane", "sine term", "cosine term"),
)


def draw_explanation(explanation: Explanation, limits: OrbitLimits) -> Figure:
    drawn = list(zip(explanation.pairs, explanation.evidence, strict=True))[:MAX_PAIRS_DRAWN]
    if not drawn:
        figure = Figure(figsize=(7, 5.5), layout="constrained")
        figure.suptitle(textwrap.fill(explanation.remark or "", 70), parse_math=False)
        _region(figure.subplots(), explanation.subject, limits, _COLOURS[0])
        return figure
    figure = Figure(figsize=(13, 8 * len(drawn)), layout="constrained")
    for part, (facts, evidence) in zip(figure.subfigures(len(drawn), 1, squeeze=False).flat, drawn, strict=True):
        heading = f"{' and '.join(facts.tracklet_ids)}, {facts.hours_apart:.2f} h apart"
        part.suptitle(f"{heading}\n{textwrap.fill(facts.verdict, 140)}", parse_math=False)
        _pair(part, evidence, limits)
    return figure


def _pair(part: SubFigure, evidence: PairEvidence, limits: OrbitLimits) -> None:
    top, bottom = part.subplots(2, 3)
    for side, (axes, tracklet) in enumerate(zip(top, evidence.tracklets, strict=False)):
        _region(axes, tracklet, limits, _COLOURS[side])
        if evidence.overlap:
            axes.plot(
                *(evidence.overlap.first, evidence.overlap.second)[side].cells.ranges_and_rates(),
                ".",
                ms=2,
                color=_SHARED,
                label="meets the other region",
            )
        for rank, solution in enumerate(one for one in evidence.solutions if one.ranges_km):
            place = solution.ranges_km[side], solution.range_rates_km_s[side]
            axes.plot(
                *place,
                "*",
                ms=13,
                color="white",
                mec="#d55e00",
                label=None if rank else "orbit that fits, and its revolutions",
            )
            axes.annotate(
                f"{solution.revolutions:.2f}",
                place,
                xytext=(9, 9),
                textcoords="offset points",
                bbox={"fc": "white", "ec": "none", "pad": 1},
            )
        _legend(axes)
    _residuals(top[2], evidence)
    _planes(list(bottom), evidence, limits)


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(fontsize="small").get_texts():
            text.set_parse_math(False)


def _nothing(axes: Axes, words: str) -> None:
    axes.text(0.5, 0.5, words, ha="center", va="center", transform=axes.transAxes, color="#666666")
    axes.set(xticks=[], yticks=[])


def _inside(tracklet: ReducedTracklet, limits: OrbitLimits) -> tuple[Array, Array, Array]:
    """Ranges, range rates and elements of points that fill the admissible region."""
    seen = tracklet.attributable
    if not seen.has_rates:
        return np.empty(0), np.empty(0), np.empty((0, 6))
    ranges, rates = Cells.over(seen, limits, 30_000).ranges_and_rates()
    elements = elements_from_state(states_on(seen, ranges, rates))
    kept = clearance(elements, limits) >= 0
    return ranges[kept], rates[kept], elements[kept]


def _region(axes: Axes, tracklet: ReducedTracklet, limits: OrbitLimits, colour: str) -> None:
    axes.set_title(f"Admissible region of {tracklet.tracklet_id[:30]}", parse_math=False, fontsize="medium")
    ranges, rates, _ = _inside(tracklet, limits)
    if len(ranges) < 2:
        _nothing(axes, "empty" if tracklet.attributable.has_rates else "a single image has no region")
        return
    x, y = (
        np.linspace(one.min() - 0.1 * np.ptp(one) - 1e-3, one.max() + 0.1 * np.ptp(one) + 1e-3, 200)
        for one in (ranges, rates)
    )
    x = x[x > 0]
    chance = membership(tracklet.attributable, x[None], y[:, None], limits)
    axes.contourf(x, y, chance, [0.01, 0.5, 1.01], colors=[(colour, 0.15), (colour, 0.4)])
    axes.set(xlabel="range, km", ylabel="range rate, km/s")
    axes.locator_params(axis="x", nbins=5)


def _planes(panels: list[Axes], evidence: PairEvidence, limits: OrbitLimits) -> None:
    """Poincaré elements midway between the tracklets, in Earth radii and hours."""
    time, unit = sum(one.epoch for one in evidence.tracklets) / 2, EARTH_RADIUS**2 / HOUR
    layers = [
        (
            poincare_from_elements(propagated_samples(_inside(one, limits)[2], time - one.epoch)),
            colour,
            0.25,
            one.tracklet_id[:30],
        )
        for one, colour in zip(evidence.tracklets, _COLOURS, strict=True)
    ]
    if evidence.overlap:
        layers.append((evidence.overlap.first.centres, _SHARED, 1.0, "shared in all six elements"))
    for values, colour, alpha, label in layers:
        scaled = values / [unit, 1, *[unit**0.5] * 4]
        scaled[:, MEAN_LONGITUDE] %= TWO_PI
        for index, axes in enumerate(panels):
            axes.plot(*scaled[:, 2 * index : 2 * index + 2].T, ".", ms=1.5, color=colour, alpha=alpha, rasterized=True)
        panels[2].plot([], [], "s", color=colour, label=f" {label}")
    for axes, (title, x, y) in zip(panels, _PLANES, strict=True):
        axes.set(xlabel=x, ylabel=y)
        axes.set_title(f"Poincaré elements: {title.lower()}", fontsize="medium")
    _legend(panels[2])


def _residuals(axes: Axes, evidence: PairEvidence) -> None:
    axes.set_title("Residuals of the best orbit", fontsize="medium")
    fitted = [solution.residuals for solution in evidence.solutions if solution.residuals]
    if not fitted:
        _nothing(axes, "no orbit was fitted to both")
        return
    for one, colour in zip(fitted[0], _COLOURS, strict=True):
        axes.plot(one.seconds, one.east_arcsec, "o-", color=colour, label=f" {one.tracklet_id[:30]} east")
        axes.plot(
            one.seconds, one.north_arcsec, "s--", color=colour, mfc="none", label=f" {one.tracklet_id[:30]} north"
        )
    axes.axhline(0, color="#666666", lw=0.8)
    axes.set(xlabel="seconds from the tracklet's middle", ylabel="observed - computed, arcsec")
    axes.margins(y=0.4)
    _legend(axes)
