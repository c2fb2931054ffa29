"""Gathers the images of one file into tracklets."""

from collections.abc import Callable, Hashable
from itertools import groupby
from operator import attrgetter

import msgspec

from stream_tracker.astro.constants import ARCSEC, HOUR
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.forming import LONGEST_GAP_WITH_ID_S, Row, is_label, runs_of, stable_id, with_timing_errors
from stream_tracker.formats.options import ReadOptions
from stream_tracker.formats.site_names import CCD_SIGMA_ARCSEC, mpc_observatory, same_site
from stream_tracker.formats.sources import Source
from stream_tracker.messages.raw import RawImage
from stream_tracker.observations.intake import image_fault
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import MAX_DURATION_S, MAX_ID_LENGTH, Image, Tracklet

_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder(Tracklet).decode
_MOST_SITE_NAMES = 10_000


class Entry(msgspec.Struct, frozen=True, gc=False):
    """A tracklet, where it stood, and the time and position of its first image. It is packed to save memory."""

    source: str
    line: int
    tracklet_id: str
    site: str
    time: float
    ra_rad: float
    dec_rad: float
    packed: bytes

    @property
    def tracklet(self) -> Tracklet:
        return _unpack(self.packed)


class _Version(msgspec.Struct, gc=False):
    line: int
    tracklet_id: str
    site: str
    label: str | None
    images: dict[float, Image]


class Collector:
    """What a reader hands its images to. `sites` are the known ones; those that resolve by themselves join them."""

    def __init__(self, source: Source, sites: dict[str, Site], options: ReadOptions) -> None:
        self.source, self.options, self.sites = source, options, dict(sites)
        self.found_sites: list[Site] = []
        self.image_count = 0
        self._site_names: dict[str, str] = {}
        self._versions: list[_Version] = []
        self._by_id: dict[tuple[str, str], _Version] = {}
        self._repeats: dict[tuple[str, str], list[_Version]] = {}
        self._repeat_counts: dict[tuple[str, str, float], int] = {}
        self._without_id: dict[tuple[str, str | None, str | None, Hashable], list[Row]] = {}
        self._entries: list[Entry] = []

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
        key = (tracklet_id, site)
        version = self._by_id.get(key)
        if version is None:
            version = self._by_id[key] = self._new_version(line, key, label)
        elif image.time in version.images:
            repeats = self._repeats.setdefault(key, [])
            count = self._repeat_counts.get((*key, image.time), 0)
            self._repeat_counts[(*key, image.time)] = count + 1
            if count == len(repeats):
                repeats.append(self._new_version(line, key, label))
            version = repeats[count]
        version.images[image.time] = image

    def add_loose_image(
        self, row: Row, site: str, label: str | None, block: Hashable = None, proposed_id: str | None = None
    ) -> None:
        """An image with no id. Those of different blocks never join. A proposed id is kept, if it is free."""
        self.accept(row.image, site)
        self._without_id.setdefault((site, label, proposed_id, block), []).append(row)

    def add_tracklet(self, line: int, tracklet: Tracklet) -> None:
        """A tracklet that is whole as it stands, with at least one image, each of them accepted."""
        self._enter(line, tracklet)

    def finish(self, claim_id: Callable[[Tracklet], bool]) -> list[Entry]:
        """The tracklets in the order of their first lines. `claim_id` says whether one may keep a proposed id."""
        self._by_id.clear()
        while self._versions:
            version = self._versions.pop()
            images = tuple(version.images.values())
            self._enter(version.line, Tracklet(version.tracklet_id, version.site, images, version.label))
        for key in list(self._without_id):
            self._form(*key[:3], self._without_id.pop(key), claim_id)
        return sorted(self._entries, key=attrgetter("line", "time", "tracklet_id"))

    def accept(self, image: Image, site: str) -> None:
        """Counts an image, or raises `ValueError`. Intake would refuse its whole tracklet for the same faults."""
        if fault := image_fault(image):
            raise ValueError(fault)
        if image.observer_gcrf_km is None and site in self.sites and self.sites[site].lat_deg is None:
            raise ValueError("its site is in orbit, so the image needs obs_x_km, obs_y_km and obs_z_km")
        self.image_count += 1

    def _new_version(self, line: int, key: tuple[str, str], label: str | None) -> _Version:
        self._versions.append(_Version(line, *key, label, {}))
        return self._versions[-1]

    def _form(
        self, site: str, label: str | None, proposed: str | None, rows: list[Row], claim_id: Callable[[Tracklet], bool]
    ) -> None:
        rows.sort(key=lambda row: row.image.time)
        frames = [list(frame) for _, frame in groupby(rows, key=lambda row: row.image.time)]
        labelled = is_label(label) or proposed is not None
        if not labelled:
            frames = [frame for frame in frames if self._has_one_object(frame)]
        sigma_rad = (self.sites[site].sigma_arcsec if site in self.sites else CCD_SIGMA_ARCSEC) * ARCSEC
        gap_s = self.options.gap_s or (LONGEST_GAP_WITH_ID_S if proposed else None)
        for run in runs_of(frames, gap_s, labelled, sigma_rad) if frames else ():
            name = None
            versions: dict[int, list[Row]] = {}
            for frame in run:
                for repeat, row in enumerate(frame):
                    versions.setdefault(repeat, []).append(row)
            for version in versions.values():
                tracklet = Tracklet(proposed or "", site, with_timing_errors(version, sigma_rad), label)
                name = name or (proposed if proposed and claim_id(tracklet) else stable_id(tracklet))
                self._enter(min(row.line for row in version), msgspec.structs.replace(tracklet, tracklet_id=name))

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

    def _enter(self, line: int, tracklet: Tracklet) -> None:
        images = tuple(sorted(tracklet.images, key=attrgetter("time")))
        if images[-1].time - images[0].time > MAX_DURATION_S:
            images = self._without_strays(line, tracklet.tracklet_id, images)
        first, label = images[0], tracklet.label and tracklet.label[:MAX_ID_LENGTH]
        packed = _pack(Tracklet(tracklet.tracklet_id, tracklet.site, images, label))
        place = (self.source.name, line, tracklet.tracklet_id, tracklet.site)
        self._entries.append(Entry(*place, first.time, first.ra_rad, first.dec_rad, packed))
