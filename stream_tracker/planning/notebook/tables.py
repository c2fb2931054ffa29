"""`open_folder`: an output folder as tables."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.time import format_utc
from stream_tracker.formats.errors import InputWarning
from stream_tracker.formats.output.exports.residuals import RESIDUAL_COLUMNS, residual_rows
from stream_tracker.formats.output.exports.tables import CATALOG_COLUMNS, catalog_cells
from stream_tracker.formats.text.sources import PathName
from stream_tracker.messages.records import TrackRecord
from stream_tracker.planning.archive import Archive
from stream_tracker.planning.errors import PlanningError

_OBSERVATION_COLUMNS = "tracklet_id,track_id,status,site,time,ra_deg,dec_deg,sigma_arcsec,mag,range_km,label"
_TIMES = ("time", "epoch", "last_seen", "window_start", "window_end", "event_time", "start", "end")
_WHOLE_NUMBERS = ("number",)


class Tables:
    """Each method gives a pandas data frame or, without `frames`, a list of dicts with times as text."""

    def __init__(self, path: PathName, frames: bool = True) -> None:
        self._archive, self._frames = Archive(path), frames
        self.path = self._archive.folder.path

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"open_folder({str(self.path)!r})"

    def tracks(self) -> Any:
        """One row for each track, with the columns of the CSV export."""
        return self._table(CATALOG_COLUMNS.split(","), map(catalog_cells, self._archive.tracks))

    def observations(self) -> Any:
        """One row for each image as its site reported it, with the track and status of its tracklet."""
        folder, rows = self._archive.folder, []
        listed = {each.tracklet_id: each for each in folder.assignments() if each.status != "duplicate"}
        for tracklet in folder.tracklets():
            place = listed.get(tracklet.tracklet_id)
            heading = tracklet.tracklet_id, place and place.track_id, place and place.status, tracklet.site
            stated = self._archive.sites[tracklet.site].site.sigma_arcsec
            for image in tracklet.images:
                where = format_utc(image.time), math.degrees(image.ra_rad), math.degrees(image.dec_rad)
                sigma = image.sigma_rad / ARCSEC if image.sigma_rad else stated
                rows.append((*heading, *where, sigma, image.magnitude, image.range_km, tracklet.label))
        return self._table(_OBSERVATION_COLUMNS.split(","), rows)

    def residuals(self, *identifiers: str) -> Any:
        """One row for each image of these tracks, or of all, with the columns of the CSV export. It fits them anew."""
        archive, rows = self._archive, list[list[object]]()
        for track in [self._track(each) for each in identifiers] or archive.tracks:
            tracklets = filter(None, map(archive.folder.tracklet, track.tracklet_ids))
            try:
                rows += residual_rows(track, sorted(tracklets, key=lambda each: each.images[0].time), archive.sites)
            except ValueError as error:
                warnings.warn(f"track {track.track_id} has no residuals: {error}", InputWarning, stacklevel=2)
        return self._table(RESIDUAL_COLUMNS.split(","), rows)

    def events(self) -> Any:
        """One row for each event, and a column for each field of any of them."""
        events = msgspec.to_builtins(list(self._archive.folder.events()))
        columns = list(dict.fromkeys(["event_id", "type", "time", "track_id", *(key for one in events for key in one)]))
        return self._table(columns, ([one.get(name) for name in columns] for one in events))

    def _track(self, identifier: str) -> TrackRecord:
        if not isinstance(found := self._archive.find(identifier), TrackRecord):
            raise PlanningError(f"{identifier!r} has no track, and so no residuals")
        return found

    def _table(self, columns: list[str], rows: Iterable[Sequence[object]]) -> Any:
        if not self._frames:
            return [dict(zip(columns, row, strict=True)) for row in rows]
        try:
            import pandas
        except ImportError:
            advice = "pip install pandas, or take lists of dicts with open_folder(path, frames=False)"
            raise ImportError(f"data frames need pandas: {advice}") from None
        frame = pandas.DataFrame(list(rows), columns=columns)
        for name in set(columns).intersection(_TIMES):
            # pandas has no leap seconds.
            texts = frame[name].astype("string").str.replace(r":60(\.\d*)?Z$", ":59.999999Z", regex=True)
            frame[name] = pandas.to_datetime(texts, utc=True, format="ISO8601")
        for name in frame.columns[frame.isna().all()].difference(_TIMES):
            if name.endswith(("mag", "magnitude", "_km", "_arcsec", "innovation")):
                frame[name] = frame[name].astype(float)
        return frame.astype(dict.fromkeys(set(columns).intersection(_WHOLE_NUMBERS), "Int64"))


def open_folder(path: PathName, *, frames: bool = True) -> Tables:
    """What `replay` or `collect` wrote, as tables. Raises `InputError` if it is no output folder."""
    return Tables(path, frames)
