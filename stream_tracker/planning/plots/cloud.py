"""Draws a cloud from its record: Gabbard diagram, extent and count over time, and the fragments on the sky."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.time import parse_utc
from stream_tracker.messages.records import ClusterRecord

_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#666666"


def draw_cloud(cloud: ClusterRecord) -> Figure:
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    parent = f"track {cloud.parent_track_id}" if cloud.parent_track_id else "an object with no track"
    when = f"{_short(cloud.event_time)} ± {cloud.event_time_sigma_s:.1f} s"
    figure.suptitle(
        f"Cloud {cloud.cluster_id}: breakup of {parent} at {when}\n"
        f"{cloud.estimated_count:.0f} fragments seen, {cloud.catalogued_count} with tracks, at {_short(cloud.epoch)}",
        parse_math=False,
    )
    for axes, draw in zip(figure.subplots(2, 2).flat, (_gabbard, _sky, _extent, _count), strict=True):
        draw(axes, cloud)
        axes.grid(alpha=0.25)
        axes.legend(fontsize="small")
    return figure


def _short(time: str) -> str:
    return f"{time[:10]} {time[11:19]} UTC"


def _fragments(axes: Axes, cloud: ClusterRecord, x: list[float], y: list[float], colour: str, label: str) -> None:
    """Filled where the fragment has a track, and hollow where its orbit rests on the cloud's origin."""
    tracked = np.array([fragment.track_id is not None for fragment in cloud.fragments], dtype=bool)
    for chosen, face, name in ((tracked, colour, label), (~tracked, "none", f"{label}, no track yet")):
        if chosen.any():
            axes.scatter(np.array(x)[chosen], np.array(y)[chosen], 14, edgecolors=colour, facecolors=face, label=name)


def _gabbard(axes: Axes, cloud: ClusterRecord) -> None:
    periods = [fragment.period_minutes for fragment in cloud.fragments]
    _fragments(axes, cloud, periods, [fragment.apogee_height_km for fragment in cloud.fragments], _BLUE, "apogee")
    _fragments(axes, cloud, periods, [fragment.perigee_height_km for fragment in cloud.fragments], _ORANGE, "perigee")
    axes.axvline(2 * np.pi / 60 / cloud.centroid[0], color=_GREY, linewidth=0.8, linestyle="--", label="centroid")
    axes.set(title="Gabbard diagram", xlabel="Period (min)", ylabel="Height (km)")


def _sky(axes: Axes, cloud: ClusterRecord) -> None:
    places = np.array([fragment.position_km for fragment in cloud.fragments] + [cloud.origin_km or (np.nan,) * 3])
    middle = np.degrees(np.arctan2(cloud.position_mean_km[1], cloud.position_mean_km[0]))
    right_ascensions = (np.degrees(np.arctan2(places[:, 1], places[:, 0])) - middle + 180) % 360 + middle - 180
    declinations = np.degrees(np.arctan2(places[:, 2], np.hypot(places[:, 0], places[:, 1])))
    _fragments(axes, cloud, right_ascensions[:-1].tolist(), declinations[:-1].tolist(), _BLUE, "fragment")
    axes.scatter(right_ascensions[-1], declinations[-1], 140, _ORANGE, marker="*", label="place of the breakup")
    axes.xaxis.set_major_formatter(lambda degrees, _: f"{degrees % 360:g}")
    axes.invert_xaxis()
    axes.set(title="On the sky, from the Earth's centre", xlabel="Right ascension (deg)", ylabel="Declination (deg)")


def _hours(cloud: ClusterRecord) -> list[float]:
    return [(parse_utc(size.epoch) - parse_utc(cloud.event_time)) / HOUR for size in cloud.history]


def _extent(axes: Axes, cloud: ClusterRecord) -> None:
    for index, (name, colour) in enumerate((("longest", _BLUE), ("middle", _ORANGE), ("shortest", _GREEN))):
        sigmas = [size.position_sigmas_km[index] for size in cloud.history]
        axes.plot(_hours(cloud), sigmas, ".-", color=colour, linewidth=0.8, label=f"{name} axis")
    axes.set(title="Extent", xlabel="Hours since the breakup", ylabel="Standard deviation (km)", yscale="log")
    axes.set_xlim(left=0)


def _count(axes: Axes, cloud: ClusterRecord) -> None:
    hours = _hours(cloud)
    axes.step(hours, [size.estimated_count for size in cloud.history], ".-", where="post", color=_BLUE, label="seen")
    tracked = [size.catalogued_count for size in cloud.history]
    axes.step(hours, tracked, ".-", where="post", color=_GREEN, label="with tracks")
    axes.set(title="Fragments", xlabel="Hours since the breakup", ylabel="Count")
    axes.set_xlim(left=0)
