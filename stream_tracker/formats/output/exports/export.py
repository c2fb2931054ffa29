"""Chooses the tracks and the files of an export.

Given a folder, OEM, OPM, OMM and TDM write a file for each track, CSV writes `catalog.csv` and `residuals.csv`, and IOD
writes `observations.iod` and `observations-sites.txt`. TLE writes `catalog.tle` and `catalog-fit.csv`, but only into a
folder that exists. Given a file, the second table stands beside it, as `NAME-fit.csv`, `NAME-residuals.csv` or
`NAME-sites.txt`.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from stream_tracker.astro.constants import HOUR
from stream_tracker.astro.time import format_utc, parse_utc
from stream_tracker.formats.errors import InputError
from stream_tracker.formats.output import layout
from stream_tracker.formats.output.exports import iod, kvn
from stream_tracker.formats.output.exports.residuals import RESIDUAL_COLUMNS, residual_rows
from stream_tracker.formats.output.exports.sgp4_fit import Sgp4Fit, fit_sgp4
from stream_tracker.formats.output.exports.tables import CATALOG_COLUMNS, catalog_cells, csv_line
from stream_tracker.formats.output.exports.tle import catalogue_numbers, tle_epoch, tle_lines
from stream_tracker.formats.output.folder import OutputFolder
from stream_tracker.formats.store.durable import replacing
from stream_tracker.formats.text.file_names import safe_file_name
from stream_tracker.formats.tle_numbers import LARGEST_TLE_NUMBER
from stream_tracker.messages.records import TrackRecord
from stream_tracker.observations.tracklet import Tracklet

MAX_HOURS = 30 * 24
MAX_DAYS_FROM_EPOCH = 366

Lines = Callable[[TrackRecord], Iterable[str]]


@dataclass(frozen=True)
class ExportOptions:
    """Without `start`, each track starts at its own epoch. `hours` is the span of an OEM, and of the fit of a TLE."""

    track_ids: tuple[str, ...] = ()
    every_status: bool = False
    start: str | None = None
    hours: float = 24.0
    step_s: float | None = None
    first_number: int | None = None

    def __post_init__(self) -> None:
        if not 0.01 <= self.hours <= MAX_HOURS:
            raise InputError(f"--hours is {self.hours:g}, and must be between 0.01 and {MAX_HOURS}")
        if self.step_s is not None and not 0.1 <= self.step_s <= 24 * HOUR:
            raise InputError(f"--step is {self.step_s:g}, and must be between 0.1 and 86400 seconds")
        if self.first_number is not None and not 0 < self.first_number < 9e8:
            raise InputError(f"--first-number is {self.first_number}, and must be between 1 and 899999999")
        try:
            parse_utc(self.start or "2000-01-01T00:00")
        except ValueError as error:
            raise InputError(f"--at: {error}") from None


@dataclass
class Exported:
    """`left_out` gives the cause for each track that could not be written."""

    tracks: int = 0
    files: list[Path] = field(default_factory=list)
    fits: dict[str, Sgp4Fit] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    without_residuals: dict[str, str] = field(default_factory=dict)
    as_omm_instead: list[str] = field(default_factory=list)
    sites_left_out: set[str] = field(default_factory=set)

    @property
    def warnings(self) -> list[str]:
        return [
            *(f"track {name} is left out: {cause}" for name, cause in self.left_out.items()),
            *(f"track {name} has no residuals: {cause}" for name, cause in self.without_residuals.items()),
            *(f"site {name} is left out: IOD has no place for one in orbit" for name in sorted(self.sites_left_out)),
        ]


def export(folder: OutputFolder, format_name: str, out: Path, options: ExportOptions | None = None) -> Exported:
    """`out` is a file if its name has an extension, and else a folder."""
    job = _Export(folder, out, options or ExportOptions(), format_name == "csv")
    formats = {"oem": job.oem, "opm": job.opm, "omm": job.omm, "tle": job.tle, "tdm": job.tdm, "csv": job.csv}
    formats["iod"] = job.iod
    if format_name not in formats:
        raise InputError(f"the format must be one of {', '.join(formats)}")
    formats[format_name]()
    job.result.tracks = len(job.tracks) - len(job.result.left_out)
    return job.result


class _Export:
    def __init__(self, folder: OutputFolder, out: Path, options: ExportOptions, every_status: bool) -> None:
        self._folder, self._out, self._options = folder, out, options
        self._is_file = not out.is_dir() and (bool(out.suffix) or out.exists())
        self._sites = {record.site.name: record for record in folder.sites()}
        self.result = Exported()
        catalog = folder.tracks()
        self._numbers = catalogue_numbers(catalog, options.first_number, folder.prior_numbers())
        if options.track_ids:
            self.tracks = list({track.track_id: track for track in map(folder.track, options.track_ids)}.values())
        else:
            everything = every_status or options.every_status
            self.tracks = [track for track in catalog if everything or track.status == "confirmed"]
        if not self.tracks and not every_status:
            advice = "; --all takes the tentative and lost ones too" if catalog else ""
            raise InputError(f"the catalogue has no confirmed track{advice}", folder.path)

    def oem(self) -> None:
        span_s, step_s = self._options.hours * HOUR, self._options.step_s
        self._messages("OEM", lambda track: kvn.oem_segment(track, self._start(track), span_s, step_s), joins=True)

    def opm(self) -> None:
        self._messages("OPM", lambda track: kvn.opm(track, self._start(track)), joins=False)

    def omm(self) -> None:
        self._messages("OMM", self._omm_lines, joins=False)

    def tdm(self) -> None:
        def segments(track: TrackRecord) -> Iterator[str]:
            for tracklet in self._tracklets(track):
                yield from kvn.tdm_segment(track, tracklet, self._sites[tracklet.site].site)

        self._messages("TDM", segments, joins=True)

    def tle(self) -> None:
        def lines(track: TrackRecord) -> list[str]:
            name, number = track.name or track.track_id, self._numbers[track.track_id]
            return tle_lines(name, number, self._fit(track).elements, track.designator)

        path = self._out / "catalog.tle" if self._out.is_dir() else self._out
        too_long = [track for track in self.tracks if self._numbers[track.track_id] > LARGEST_TLE_NUMBER]
        self.result.as_omm_instead = [track.track_id for track in too_long]
        short = [track for track in self.tracks if self._numbers[track.track_id] <= LARGEST_TLE_NUMBER]
        self._write(path, self._joined(short, lines))
        self._one_file_each(too_long, path.with_name(f"{path.stem}-omm"), "OMM", self._omm_lines)
        rows = (
            csv_line([name, self._numbers[name], format_utc(fit.elements.epoch), fit.span_s / HOUR, *_errors(fit)])
            for name, fit in self.result.fits.items()
        )
        heading = "track_id,number,epoch,span_hours,fit_rms_km,fit_max_km"
        self._write(path.with_name(f"{path.stem}-fit.csv"), chain([heading], rows))

    def iod(self) -> None:
        sites = {name: record.site for name, record in self._sites.items()}
        stations = iod.station_numbers(sites.values())

        def lines(track: TrackRecord) -> Iterator[str]:
            for tracklet in self._tracklets(track):
                if (name := tracklet.site) in stations:
                    number = self._numbers[track.track_id]
                    yield from iod.iod_lines(tracklet, sites[name], stations[name], number, track.designator)
                else:
                    self.result.sites_left_out.add(name)

        path = self._out if self._is_file else self._out / "observations.iod"
        self._write(path, self._joined(self.tracks, lines))
        listed = (iod.station_line(sites[name], station) for name, station in stations.items())
        self._write(path.with_name(f"{path.stem}-sites.txt"), listed)

    def csv(self) -> None:
        def residuals(track: TrackRecord) -> Iterator[str]:
            return map(csv_line, residual_rows(track, self._tracklets(track), self._sites))

        out = self._out
        catalog = [CATALOG_COLUMNS, *(csv_line(catalog_cells(track)) for track in self.tracks)]
        self._write(out if self._is_file else out / "catalog.csv", catalog)
        path = out.with_name(f"{out.stem}-residuals.csv") if self._is_file else out / "residuals.csv"
        lines = chain.from_iterable(self._lines_of(track, residuals) for track in self.tracks)
        self._write(path, chain([RESIDUAL_COLUMNS], lines))
        self.result.without_residuals, self.result.left_out = self.result.left_out, {}

    def _messages(self, message: str, lines: Lines, joins: bool) -> None:
        if self._is_file and (joins or len(self.tracks) == 1):
            self._write(self._out, chain(kvn.header(message), self._joined(self.tracks, lines)))
        elif self._out.exists() and self._is_file:
            raise InputError(f"an {message} holds one track; give a folder as --out, or choose a --track", self._out)
        else:
            self._one_file_each(self.tracks, self._out, message, lines)

    def _one_file_each(self, tracks: list[TrackRecord], folder: Path, message: str, lines: Lines) -> None:
        for track in tracks:
            if body := self._lines_of(track, lines):
                self._write(folder / f"{safe_file_name(track.track_id)}.{message.lower()}", kvn.header(message) + body)
        self._refuse_if_none_written(tracks)

    def _joined(self, tracks: list[TrackRecord], lines: Lines) -> Iterator[str]:
        for track in tracks:
            yield from self._lines_of(track, lines)
        self._refuse_if_none_written(tracks)

    def _lines_of(self, track: TrackRecord, lines: Lines) -> list[str]:
        try:
            return list(lines(track))
        except InputError:
            raise
        except ValueError as error:
            self.result.left_out[track.track_id] = str(error)
            return []

    def _refuse_if_none_written(self, tracks: list[TrackRecord]) -> None:
        if tracks and len(self.result.left_out) == len(self.tracks):
            name, cause = next(iter(self.result.left_out.items()))
            raise InputError(f"no track can be exported; {name}: {cause}", self._folder.path)

    def _write(self, path: Path, lines: Iterable[str]) -> None:
        if path.name in layout.FILES and layout.is_output_folder(path.parent):
            raise InputError("it is a file of an output folder; choose another name", path)
        if path.exists() and not path.is_file():
            raise InputError("it is not a plain file; choose another name", path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path, durable=False) as file:
            file.writelines(line.encode() + b"\n" for line in lines)
        self.result.files.append(path)

    def _start(self, track: TrackRecord) -> float:
        start = parse_utc(self._options.start or track.epoch)
        if abs(start - parse_utc(track.epoch)) > MAX_DAYS_FROM_EPOCH * 24 * HOUR:
            raise ValueError(f"--at is more than {MAX_DAYS_FROM_EPOCH} days from its epoch, {track.epoch}")
        return start

    def _fit(self, track: TrackRecord) -> Sgp4Fit:
        fit = fit_sgp4(track.orbit, tle_epoch(self._start(track)), self._options.hours * HOUR)
        self.result.fits[track.track_id] = fit
        return fit

    def _omm_lines(self, track: TrackRecord) -> Iterator[str]:
        return kvn.omm(track, self._numbers[track.track_id], self._fit(track))

    def _tracklets(self, track: TrackRecord) -> list[Tracklet]:
        found = [tracklet for name in track.tracklet_ids if (tracklet := self._folder.tracklet(name))]
        if not found:
            raise ValueError("the folder holds none of its tracklets")
        return sorted(found, key=lambda tracklet: tracklet.images[0].time)


def _errors(fit: Sgp4Fit) -> tuple[float, float]:
    return round(fit.rms_km, 3), round(fit.max_km, 3)
