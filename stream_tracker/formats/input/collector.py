"""Gathers the images of one file into tracklets."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import groupby
from operator import attrgetter, itemgetter
from pathlib import Path

import msgspec

from stream_tracker.astro.constants import HOUR
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.entries import Entry
from stream_tracker.formats.input.forming import Row
from stream_tracker.formats.input.loose import LooseImages
from stream_tracker.formats.input.options import ReadOptions
from stream_tracker.formats.input.site_names import mpc_observatory, same_site
from stream_tracker.formats.store.spilling import SMALL_RECORD_BYTES, Grouper, Sorter
from stream_tracker.formats.text.sources import Source
from stream_tracker.messages.raw import RawImage
from stream_tracker.observations.forming.former import UnusableImageError
from stream_tracker.observations.intake import image_fault
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import MAX_DURATION_S, MAX_ID_LENGTH, Image, Tracklet

_MOST_SITE_NAMES = 10_000
_IMAGE_BYTES = 3 * SMALL_RECORD_BYTES // 2
_time_of, _image_of = attrgetter("time"), attrgetter("image")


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
        self._loose = LooseImages(options.gap_s, scratch)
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
        try:
            self._loose.add(row, site, label, block, proposed_id)
        except UnusableImageError as error:
            raise self.source.error(str(error), row.line) from None

    def add_tracklet(self, line: int, tracklet: Tracklet) -> None:
        """A tracklet that is whole as it stands, with at least one image, each of them accepted."""
        self._enter(line, tracklet.tracklet_id, tracklet.site, tracklet.images, tracklet.label)

    def finish(self, claim_id: Callable[[Tracklet], bool], across_files: LooseImages) -> Sorter[Entry]:
        """The tracklets in the order of their first lines. `claim_id` says whether one may keep a proposed id.

        A file that lists the detections of a single image hands them to `across_files`.
        """
        for (tracklet_id, site), sightings in self._by_id:
            for first, images in _versions(list(sightings)):
                self._enter(first.line, tracklet_id, site, images, first.label)
        if self._loose.is_one_image:
            self._loose.move_to(across_files, self.source.name)
        try:
            for first_row, tracklet in self._loose.tracklets(self.sites, claim_id):
                self.add_tracklet(first_row.line, tracklet)
        except UnusableImageError as error:
            raise self.source.error(str(error)) from None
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
