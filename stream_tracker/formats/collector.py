"""Gathers the images of one file into tracklets."""

from collections.abc import Mapping
from operator import attrgetter

import msgspec

from stream_tracker.formats.forming import form_tracklets
from stream_tracker.formats.options import ReadOptions
from stream_tracker.formats.sources import Source
from stream_tracker.observations.intake import image_fault
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image, Tracklet

_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder(Tracklet).decode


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
    """What a reader hands its images to. `sites` are the known ones; a reader adds those that its file describes."""

    def __init__(self, source: Source, sites: Mapping[str, Site], options: ReadOptions) -> None:
        self.source, self.options, self.sites = source, options, sites
        self.found_sites: dict[str, Site] = {}
        self.image_count = 0
        self._versions: list[_Version] = []
        self._by_id: dict[tuple[str, str], _Version] = {}
        self._repeats: dict[tuple[str, str], list[_Version]] = {}
        self._repeat_counts: dict[tuple[str, str, float], int] = {}
        self._without_id: dict[tuple[str, str | None], list[tuple[int, Image]]] = {}
        self._entries: list[Entry] = []

    def add_image(self, line: int, tracklet_id: str | None, site: str, label: str | None, image: Image) -> None:
        """Raises `ValueError` for an image that cannot be used. Without an id, tracklets are formed at the end."""
        if fault := image_fault(image):
            raise ValueError(fault)
        if not site:
            raise ValueError("it names no site")
        self.image_count += 1
        if tracklet_id is None:
            self._without_id.setdefault((site, label), []).append((line, image))
            return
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

    def add_tracklet(self, line: int, tracklet: Tracklet) -> None:
        """A tracklet that is whole as it stands, with at least one image, and none at fault."""
        self.image_count += len(tracklet.images)
        self._enter(line, tracklet)

    def finish(self) -> list[Entry]:
        """The tracklets in the order of their first lines."""
        self._by_id.clear()
        while self._versions:
            version = self._versions.pop()
            images = tuple(version.images.values())
            self._enter(version.line, Tracklet(version.tracklet_id, version.site, images, version.label))
        while self._without_id:
            (site, label), rows = self._without_id.popitem()
            for line, tracklet in form_tracklets(site, label, rows, self.options.gap_s):
                self._enter(line, tracklet)
        return sorted(self._entries, key=attrgetter("line", "time", "tracklet_id"))

    def _new_version(self, line: int, key: tuple[str, str], label: str | None) -> _Version:
        self._versions.append(_Version(line, *key, label, {}))
        return self._versions[-1]

    def _enter(self, line: int, tracklet: Tracklet) -> None:
        images = tuple(sorted(tracklet.images, key=attrgetter("time")))
        first = images[0]
        packed = _pack(msgspec.structs.replace(tracklet, images=images))
        place = (self.source.name, line, tracklet.tracklet_id, tracklet.site)
        self._entries.append(Entry(*place, first.time, first.ra_rad, first.dec_rad, packed))
