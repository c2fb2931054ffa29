"""Draws a night's passes on the sky, as seen looking up: north at the top, and east to the left."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from stream_tracker.astro.elements import POSITION
from stream_tracker.compiled import Array
from stream_tracker.observations.site import Site
from stream_tracker.planning.passes.plan import Chance, Plan
from stream_tracker.planning.view import View

_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#666666"
_POINTS_OF_A_PATH = 40
_MOST_LABELS = 40
_LABEL_ROOM_DEG = np.array([38.0, 4.0])
_LONGEST_LABEL = 18


def _on_chart(azimuth_deg: Array, elevation_deg: Array) -> Array:
    azimuth = np.radians(azimuth_deg)
    return (90 - elevation_deg)[..., None] * np.stack([-np.sin(azimuth), np.cos(azimuth)], axis=-1)


def _paths(chances: list[Chance], site: Site) -> list[Array]:
    windows = [(each.subject, np.linspace(*span, _POINTS_OF_A_PATH)) for each in chances for span in each.windows]
    if not windows:
        return []
    view = View(site, np.concatenate([times for _, times in windows]))
    positions = np.concatenate([subject.states_at(times)[:, POSITION] for subject, times in windows])
    return np.split(_on_chart(view.azimuths_deg(positions), view.elevations_deg(positions)), len(windows))


def draw_sky_chart(plan: Plan, chances: list[Chance], site: Site) -> Figure:
    figure = Figure(figsize=(9, 9.6), layout="constrained")
    dark = f"dark from {plan.dusk[11:16]} to {plan.dawn[11:16]} UTC" if plan.dusk and plan.dawn else "never dark"
    figure.suptitle(f"{plan.site}, night of {plan.night}: {dark}\nPasses: {len(plan.passes):,}", parse_math=False)
    axes = figure.add_subplot(aspect="equal", xlim=(-100, 100), ylim=(-100, 100))
    axes.set_axis_off()
    around = np.linspace(0, 360, 181)
    for elevation in (0, 30, 60):
        axes.plot(*_on_chart(around, np.full(181, elevation)).T, color=_GREY, linewidth=0.4 if elevation else 1.2)
        axes.text(1, 86 - elevation, f"{elevation}°", color=_GREY, fontsize="small")
    limit = _on_chart(around, np.full(181, plan.min_elevation_deg))
    axes.plot(*limit.T, color=_GREY, linestyle="dashed", linewidth=0.8, label="Elevation limit")
    for name, place in zip("NESW", _on_chart(np.arange(0.0, 360, 90), np.full(4, -5.0)).tolist(), strict=True):
        axes.text(place[0], place[1], name, ha="center", va="center", fontsize="large")
    crowded = len(plan.passes) > _MOST_LABELS
    style = {"linewidths": 0.6, "alpha": 0.5} if crowded else {"linewidths": 1.3}
    axes.add_collection(LineCollection(_paths(chances, site), colors=_BLUE, label="Sunlit, in a dark sky", **style))
    places = _on_chart(*np.array([(each.azimuth_deg, each.elevation_deg) for each in plan.passes]).reshape(-1, 2).T)
    axes.scatter(places[:, 0], places[:, 1], s=6 if crowded else 18, color=_ORANGE, zorder=3, label="Best moment (UTC)")
    labelled = np.empty((0, 2))
    for each, place in zip(plan.passes, places, strict=True):
        if len(labelled) < _MOST_LABELS and not (np.abs(labelled - place) < _LABEL_ROOM_DEG).all(axis=1).any():
            labelled = np.vstack([labelled, place])
            text = f"{(each.name or each.track_id or str(each.number))[:_LONGEST_LABEL]} {each.time[11:16]}"
            axes.text(place[0] + 1.2, place[1] + 1.2, text, fontsize=7, parse_math=False)
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", frameon=False)
    return figure
