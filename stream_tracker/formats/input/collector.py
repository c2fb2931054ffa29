"""Gathers the images of one file into tracklets."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import groupby
from operator import attrgetter, itemgetter
from pathlib import Path

import msgspec

from stream_tracker.astro.constants import ARCSEC, HOUR
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.entries import Entry
from stream_tracker.formats.input.grouping.forming import Row, with_timing_errors
from stream_tracker.formats.input.grouping.identity import Sighting, uses_of_id
from stream_tracker.formats.input.grouping.loose import LooseImages
from stream_tracker.formats.input.options import ReadOptions
from stream_tracker.formats.input.site_names import CCD_SIGMA_ARCSEC, mpc_observatory, roving_site, same_site
from stream_tracker.formats.input.sites import unknown_site_reason
from stream_tracker.formats.store.spilling import SMALL_RECORD_BYTES, Grouper, Sorter
from stream_tracker.formats.text.sources import Source
from stream_tracker.formats.text.values import is_absent, parse_number
from stream_tracker.messages.raw import RawImage
from stream_tracker.observations.forming.former import UnusableImageError
from stream_tracker.observations.intake import image_fault
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import MAX_ID_LENGTH, Image, Tracklet

_MOST_SITE_NAMES = 10_000
_IMAGE_BYTES = 3 * SMALL_RECORD_BYTES // 2
# Pipelines write 99 or -99 where the photometry failed.
_FAINTEST_MAGNITUDE = 50.0
_OPTIONAL = ("sigma_rad", "magnitude", "range_km", "sigma_range_km")
# Places that are rounded to a hundredth of a degree differ by less.
_SAME_PLACE_KM = 1.0
_time_of, _image_of = attrgetter("time"), attrgetter("image")
_line_of, _time_sigma_of = attrgetter("line"), attrgetter("time_sigma_s")


class Collector:
    """What a reader hands its images to. `sites` are the known ones; those that resolve by themselves join them.

    A reader of named columns says in `columns` which it took.
    """

    def __init__(
        self, source: Source, sites: dict[str, Site], options: ReadOptions, scratch: Path | None = None
    ) -> None:
        self.source, self.options, self.sites, self.scratch = source, options, dict(sites), scratch
        self.found_sites: list[Site] = []
        self.image_count, self.columns = 0, ""
        self._site_names: dict[str, str] = {}
        self._places: dict[tuple[str, float, float, float | None], str] = {}
        self._left_out: set[str] = set()
        self._by_id = Grouper[tuple[str, str], Sighting](tuple[str, str], Sighting, _IMAGE_BYTES, scratch)
        self._loose = LooseImages(options.gap_s, scratch)
        self._entries = Sorter[Entry](Entry, attrgetter("line", "time", "tracklet_id"), scratch)

    def given_site(self, written: str) -> str | None:
        """The known site of this name, in any spelling. MPC codes are not looked up."""
        return written if written in self.sites else same_site(written, self.sites)

    def site_name(self, written: str, is_mpc_code: bool = False) -> str:
        """The name under which the site is known, if it is."""
        if name := self._site_names.get(written):
            return name
        if not written:
            raise ValueError("it names no site")
        self._check_count(self._site_names)
        # The MPC's 433 is not COSPAR's 0433.
        known = (written if written in self.sites else None) if is_mpc_code else self.given_site(written)
        if known is None and (observatory := mpc_observatory(written.upper())):
            known = self.add_site(observatory[0])
            if not is_mpc_code:
                self.source.warn(f"site {quoted(written)} was taken for the MPC's code of {observatory[1]}")
        self._site_names[written] = known or written
        return known or written

    def site_at(self, written: str, lat_deg: float, lon_deg: float, height_m: float | None) -> str:
        """The site of a record that gives its observer's place, with a name or without."""
        if name := self._places.get(key := (written, lat_deg, lon_deg, height_m)):
            return name
        self._check_count(self._places)
        wanted = written or self.options.site or ""
        known = self.sites.get(self.given_site(wanted) or "")
        usual_height_m = (known and known.height_m) or 0.0
        here = roving_site(wanted or "OBSERVER", lat_deg, lon_deg, usual_height_m if height_m is None else height_m)
        if known is None:
            name = self.add_site(msgspec.structs.replace(here, name=wanted or here.name))
        elif known.in_orbit or (apart := math.dist(known.position_itrf_km, here.position_itrf_km)) < _SAME_PLACE_KM:
            name = known.name
        elif written and known not in self.found_sites:
            name = known.name
            self.source.warn(f"site {quoted(name)} is {apart:.0f} km from where its records put it; they are overruled")
        else:
            name = self.add_site(here)
        return self._places.setdefault(key, name)

    def known_site(self, name: str) -> Site:
        """For angles that mean nothing without the site. Raises `ValueError` if it is unknown."""
        if name not in self.sites:
            raise ValueError(unknown_site_reason(name))
        return self.sites[name]

    def sigma_rad(self, site: str) -> float:
        return (self.sites[site].sigma_arcsec if site in self.sites else CCD_SIGMA_ARCSEC) * ARCSEC

    def add_site(self, site: Site) -> str:
        """A site that the file itself describes. One of that name that the user gave comes first."""
        if site.name not in self.sites:
            self.sites[site.name] = site
            self.found_sites.append(site)
        return site.name

    def add_image(
        self, line: int, tracklet_id: str, site: str, label: str | None, image: Image, time_sigma_s: float = 0.0
    ) -> None:
        """Raises `ValueError` for an image that cannot be used. A time that an id has had starts a repeat of it."""
        self._by_id.add((tracklet_id, site), [Sighting(line, label, self.accept(image, site), time_sigma_s)])

    def add_images(self, keys: list[tuple[str, str]], sightings: list[Sighting]) -> None:
        """`add_image` for many, each with its id and site. If any is not good as it is, this raises and adds none."""
        images = list(map(_image_of, sightings))
        magnitudes = filter(None, map(attrgetter("magnitude"), images))
        if any(map(image_fault, images)) or max(map(abs, magnitudes), default=0) > _FAINTEST_MAGNITUDE:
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
        row = row.with_image(self.accept(row.image, site))
        try:
            self._loose.add(row, site, label, block, proposed_id)
        except UnusableImageError as error:
            raise self.source.error(str(error), row.line) from None

    def add_tracklet(self, line: int, tracklet: Tracklet) -> None:
        """A tracklet that is whole as it stands, with at least one image, each of them accepted."""
        images = sorted(tracklet.images, key=_time_of)
        if images[-1].time - images[0].time > HOUR:
            _, strays = uses_of_id([Sighting(line, None, image) for image in images])
            self._reject_strays(tracklet.tracklet_id, strays)
            gone = set(map(_image_of, strays))
            images = [image for image in images if image not in gone]
        self._enter(line, tracklet.tracklet_id, tracklet.site, images, tracklet.label)

    def finish(self, claim_id: Callable[[Tracklet], bool], across_files: LooseImages) -> Sorter[Entry]:
        """The tracklets in the order of their first lines. `claim_id` says whether one may keep a proposed id.

        A file that lists the detections of a single image hands them to `across_files`.
        """
        for (tracklet_id, site), sightings in self._by_id:
            uses, strays = uses_of_id(list(sightings))
            self._reject_strays(tracklet_id, strays)
            for version in (version for use in uses for version in _versions(use)):
                first, images = min(version, key=_line_of), tuple(map(_image_of, version))
                if any(map(_time_sigma_of, version)):
                    rows = [Row(each.line, each.image, each.time_sigma_s) for each in version]
                    images = with_timing_errors(rows, self.sigma_rad(site))
                self._enter(first.line, tracklet_id, site, images, first.label)
        if self._loose.is_one_image:
            self._loose.move_to(across_files, self.source.name)
        try:
            for first_row, tracklet in self._loose.tracklets(self.sites, claim_id):
                self._enter(first_row.line, tracklet.tracklet_id, tracklet.site, tracklet.images, tracklet.label)
        except UnusableImageError as error:
            raise self.source.error(str(error)) from None
        return self._entries

    def accept(self, image: Image, site: str) -> Image:
        """`checked`, and counted."""
        image = self.checked(image, site)
        self.image_count += 1
        return image

    def checked(self, image: Image, site: str) -> Image:
        """The image, without optional values that cannot be used. Raises `ValueError` if it cannot be used itself."""
        if image_fault(image) or abs(image.magnitude or 0) > _FAINTEST_MAGNITUDE:
            bare = Image(image.time, image.ra_rad, image.dec_rad, observer_gcrf_km=image.observer_gcrf_km)
            if fault := image_fault(bare):
                raise ValueError(fault)
            for name in _OPTIONAL:
                value = getattr(image, name)
                fault = image_fault(msgspec.structs.replace(bare, **{name: value}))
                if name == "magnitude" and abs(value or 0) > _FAINTEST_MAGNITUDE:
                    fault = f"the magnitude is {value:g}"
                if fault:
                    self.leave_out(name, fault)
                    image = msgspec.structs.replace(image, **{name: None})
        if image.observer_gcrf_km is None and self._is_in_orbit(site):
            raise ValueError("its site is in orbit, so the image needs obs_x_km, obs_y_km and obs_z_km")
        return image

    def optional(self, text: str, name: str) -> float | None:
        """A number that an image can do without."""
        try:
            return None if is_absent(text) else parse_number(text, name)
        except ValueError as error:
            self.leave_out(name, str(error))
            return None

    def leave_out(self, name: str, cause: str) -> None:
        """Warns, once for each name, of an optional value that cannot be used."""
        if name not in self._left_out:
            self._left_out.add(name)
            self.source.warn(f"{cause}; such values are left out, and the positions are kept")

    def _check_count(self, seen: dict) -> None:
        if len(seen) >= _MOST_SITE_NAMES:
            raise ValueError(f"the file names more than the limit of {_MOST_SITE_NAMES:,} sites")

    def _is_in_orbit(self, site: str) -> bool:
        return site in self.sites and self.sites[site].in_orbit

    def _reject_strays(self, tracklet_id: str, strays: list[Sighting]) -> None:
        """A slip in one date must not cost the tracklet its other images."""
        for stray in strays:
            reason = "an image is at the place of this tracklet, and many hours from its others; check its date"
            self.source.reject(stray.line, reason, RawImage.from_image(stray.image), tracklet_id)
            self.image_count -= 1

    def _enter(self, line: int, tracklet_id: str, site: str, images: Iterable[Image], label: str | None) -> None:
        tracklet = Tracklet(tracklet_id, site, tuple(images), label and label[:MAX_ID_LENGTH])
        entry = Entry.of(tracklet, self.source.name, line)
        self._entries.add(entry, entry.size)


def _versions(sightings: list[Sighting]) -> Iterable[list[Sighting]]:
    """A time's second image is of the second version."""
    if len({each.image.time for each in sightings}) == len(sightings):
        return (sightings,)
    versions: dict[int, list[Sighting]] = {}
    counts: Counter[float] = Counter()
    for sighting in sightings:
        counts[sighting.image.time] += 1
        versions.setdefault(counts[sighting.image.time], []).append(sighting)
    return versions.values()
