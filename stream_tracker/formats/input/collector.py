"""Gathers the images of one file into tracklets."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from operator import attrgetter, itemgetter
from pathlib import Path

import msgspec

from stream_tracker.astro.constants import ARCSEC, HOUR
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.entries import Entry
from stream_tracker.formats.input.forming import (
    LONGEST_GAP_WITH_ID_S,
    Row,
    is_label,
    runs_of,
    stable_id,
    with_timing_errors,
)
from stream_tracker.formats.input.options import ReadOptions
from stream_tracker.formats.input.site_names import CCD_SIGMA_ARCSEC, mpc_observatory, same_site
from stream_tracker.formats.store.spilling import SMALL_RECORD_BYTES, Grouper, Sorter
from stream_tracker.formats.text.sources import Source
from stream_tracker.messages.raw import RawImage
from stream_tracker.observations.intake import image_fault
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import MAX_DURATION_S, MAX_ID_LENGTH, Image, Tracklet

_MOST_SITE_NAMES = 10_000
_IMAGE_BYTES = 3 * SMALL_RECORD_BYTES // 2
_time_of, _image_of = attrgetter("time"), attrgetter("image")

# Images with no id join only within a series: a site, a label, a proposed id and a block.
_Series = tuple[str, str, str, int]
_NO_BLOCK = -1


class Sighting(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """An image of a tracklet that has an id."""

    line: int
    label: str | None
    image: Image


class Collector:
    """What a reader hands its images to. `sites` are the known ones; those that resolve by themselves join them."""

    def __init__(
        self, source: Source, sites: dict[str, Site], options: ReadOptions, scratch: Path | None = None
    ) -> None:
        self.source, self.options, self.sites, self.scratch = source, options, dict(sites), scratch
        self.found_sites: list[Site] = []
        self.image_count = 0
        self._site_names: dict[str, str] = {}
        self._by_id = Grouper[tuple[str, str], Sighting](tuple[str, str], Sighting, _IMAGE_BYTES, scratch)
        self._loose = Grouper[_Series, tuple[int, Row]](_Series, tuple[int, Row], _IMAGE_BYTES, scratch)
        self._entries = Sorter[Entry](Entry, attrgetter("line", "time", "tracklet_id"), scratch)

    def site_name(self, written: str, is_mpc_code: bool = False) -> str:
        """The name under which the site is known, if it is."""
        if name := self._site_names.get(written):
            return name
        if not written:
            raise ValueError("it names no site")
        if len(self._site_names) >= _MOST_SITE_NAMES:
            raise ValueError(f"the file names more than the limit of {_MOST_SITE_NAMES:,} sites")
        # The MPC's 433 is not COSPAR's 0433.
        known = written if written in self.sites else None if is_mpc_code else same_site(written, self.sites)
        if known is None and (observatory := mpc_observatory(written.upper())):
            known = self.add_site(observatory[0])
            if not is_mpc_code:
                self.source.warn(f"site {quoted(written)} was taken for the MPC's code of {observatory[1]}")
        self._site_names[written] = known or written
        return known or written

    def add_site(self, site: Site) -> str:
        """A site that the file itself describes. One of that name that the user gave comes first."""
        if site.name not in self.sites:
            self.sites[site.name] = site
            self.found_sites.append(site)
        return site.name

    def add_image(self, line: int, tracklet_id: str, site: str, label: str | None, image: Image) -> None:
        """Raises `ValueError` for an image that cannot be used. A time that an id has had starts a repeat of it."""
        self.accept(image, site)
        self._by_id.add((tracklet_id, site), [Sighting(line, label, image)])

    def add_images(self, keys: list[tuple[str, str]], sightings: list[Sighting]) -> None:
        """`add_image` for many, each with its id and site. If that would refuse any, this raises and adds none."""
        images = list(map(_image_of, sightings))
        if any(map(image_fault, images)):
            raise ValueError("an image cannot be used")
        if any(self._is_in_orbit(site) for site in set(map(itemgetter(1), keys))) and not all(
            image.observer_gcrf_km for image in images
        ):
            raise ValueError("an image may lack its observer's position")
        self.image_count += len(images)
        start = 0
        for key, same in groupby(keys):
            end = start + len(list(same))
            self._by_id.add(key, sightings[start:end])
            start = end

    def add_loose_image(
        self, row: Row, site: str, label: str | None, block: int | None = None, proposed_id: str | None = None
    ) -> None:
        """An image with no id. Those of different blocks never join. A proposed id is kept, if it is free."""
        self.accept(row.image, site)
        series = (site, label or "", proposed_id or "", _NO_BLOCK if block is None else block)
        self._loose.add(series, [(self.image_count, row)])

    def add_tracklet(self, line: int, tracklet: Tracklet) -> None:
        """A tracklet that is whole as it stands, with at least one image, each of them accepted."""
        self._enter(line, tracklet.tracklet_id, tracklet.site, tracklet.images, tracklet.label)

    def finish(self, claim_id: Callable[[Tracklet], bool]) -> Sorter[Entry]:
        """The tracklets in the order of their first lines. `claim_id` says whether one may keep a proposed id."""
        for (tracklet_id, site), sightings in self._by_id:
            for first, images in _versions(list(sightings)):
                self._enter(first.line, tracklet_id, site, images, first.label)
        for (site, label, proposed, _), rows in self._loose_series():
            self._form(site, label or None, proposed or None, rows, claim_id)
        return self._entries

    def accept(self, image: Image, site: str) -> None:
        """Counts an image, or raises `ValueError`. Intake would refuse its whole tracklet for the same faults."""
        if fault := image_fault(image):
            raise ValueError(fault)
        if image.observer_gcrf_km is None and self._is_in_orbit(site):
            raise ValueError("its site is in orbit, so the image needs obs_x_km, obs_y_km and obs_z_km")
        self.image_count += 1

    def _is_in_orbit(self, site: str) -> bool:
        return site in self.sites and self.sites[site].in_orbit

    def _loose_series(self) -> Iterator[tuple[_Series, Iterable[Row]]]:
        """In the order in which they began, each with its rows in order of time."""
        kind = tuple[int, float, _Series, Row]
        ordered = Sorter[tuple[int, float, _Series, Row]](kind, itemgetter(0, 1), self.scratch)
        for series, numbered in self._loose:
            began = None
            for number, row in numbered:
                began = began or number
                ordered.add((began, row.image.time, series, row), 2 * _IMAGE_BYTES)
        for series, records in groupby(ordered, itemgetter(2)):
            yield series, map(itemgetter(3), records)

    def _form(
        self,
        site: str,
        label: str | None,
        proposed: str | None,
        rows: Iterable[Row],
        claim_id: Callable[[Tracklet], bool],
    ) -> None:
        frames: Iterable[list[Row]] = (list(frame) for _, frame in groupby(rows, attrgetter("image.time")))
        labelled = is_label(label) or proposed is not None
        if not labelled:
            frames = filter(self._has_one_object, frames)
        sigma_rad = (self.sites[site].sigma_arcsec if site in self.sites else CCD_SIGMA_ARCSEC) * ARCSEC
        gap_s = self.options.gap_s or (LONGEST_GAP_WITH_ID_S if proposed else None)
        for run in runs_of(frames, gap_s, labelled, sigma_rad):
            name = None
            versions: dict[int, list[Row]] = {}
            for frame in run:
                for repeat, row in enumerate(frame):
                    versions.setdefault(repeat, []).append(row)
            for version in versions.values():
                tracklet = Tracklet(proposed or "", site, with_timing_errors(version, sigma_rad), label)
                name = name or (proposed if proposed and claim_id(tracklet) else stable_id(tracklet))
                self._enter(min(row.line for row in version), name, site, tracklet.images, label)

    def _has_one_object(self, frame: list[Row]) -> bool:
        if all(row.image == frame[0].image for row in frame):
            return True
        reason = "several objects share this site and time, and no id or label tells them apart"
        for row in frame:
            self.source.reject(row.line, reason, RawImage.from_image(row.image))
        self.image_count -= len(frame)
        return False

    def _without_strays(self, line: int, tracklet_id: str, images: tuple[Image, ...]) -> tuple[Image, ...]:
        """A slip in one date must not cost the tracklet its other images."""
        middle = images[len(images) // 2].time
        near = tuple(image for image in images if abs(image.time - middle) <= MAX_DURATION_S)
        if 2 * len(near) <= len(images):
            return images
        for image in images:
            if not near[0].time <= image.time <= near[-1].time:
                reason = f"an image of this tracklet is {abs(image.time - middle) / HOUR:.0f} h from most of the others"
                self.source.reject(line, reason, RawImage.from_image(image), tracklet_id)
                self.image_count -= 1
        return near

    def _enter(self, line: int, tracklet_id: str, site: str, images: Iterable[Image], label: str | None) -> None:
        ordered = tuple(sorted(images, key=_time_of))
        if ordered[-1].time - ordered[0].time > MAX_DURATION_S:
            ordered = self._without_strays(line, tracklet_id, ordered)
        entry = Entry.of(Tracklet(tracklet_id, site, ordered, label and label[:MAX_ID_LENGTH]), self.source.name, line)
        self._entries.add(entry, entry.size)


def _versions(sightings: list[Sighting]) -> Iterable[tuple[Sighting, list[Image]]]:
    """The first sighting and the images of each version. A time's second image is of the second version."""
    images = list(map(_image_of, sightings))
    if len(set(map(_time_of, images))) == len(images):
        return ((sightings[0], images),)
    versions: dict[int, tuple[Sighting, list[Image]]] = {}
    counts: Counter[float] = Counter()
    for sighting in sightings:
        counts[sighting.image.time] += 1
        versions.setdefault(counts[sighting.image.time], (sighting, []))[1].append(sighting.image)
    return versions.values()
