"""The file of sites, read again whenever it changes."""

import contextlib
import logging
from pathlib import Path
from typing import Literal

import msgspec

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.site_names import mpc_observatory
from stream_tracker.formats.input.sites import load_sites
from stream_tracker.formats.store.durable import replacing
from stream_tracker.messages.codec import decode, encode
from stream_tracker.observations.site import Site

LAST_GOOD_NAME = "sites.json"

log = logging.getLogger(__name__)


def stamp_of(path: Path) -> tuple[int, int, int]:
    """Differs once the file has been changed or replaced."""
    try:
        status = path.stat()
    except OSError:
        return 0, 0, 0
    return status.st_ino, status.st_size, status.st_mtime_ns


class _LastGood(msgspec.Struct):
    path: str
    sites: list[Site]
    version: Literal[1] = 1


class SiteFile:
    """A file that goes bad, or is caught half written, leaves the known sites as they were. A copy in `folder`
    carries them across a restart."""

    def __init__(self, path: Path | None, folder: Path | None = None) -> None:
        self._path, self._copy = path, folder and folder / LAST_GOOD_NAME
        self._stamp: object = None
        self.sites: dict[str, Site] = {}
        self.is_bad = False
        self.refresh()

    def refresh(self) -> None:
        if self._path is None or (stamp := stamp_of(self._path)) == self._stamp:
            return
        self._stamp = stamp
        try:
            sites, self.is_bad = load_sites(self._path), False
            self._keep(_LastGood(repr(str(self._path)), sites))
        except InputError as error:
            sites, self.is_bad = [] if self.sites else self._last_good(), True
            if not (sites or self.sites):
                raise
            log.error("keeping the sites as they were: %s", error)
        self.sites |= {site.name: site for site in sites}

    def find(self, name: str) -> Site | None:
        """As in a replay, an observatory's MPC code needs no line in the file."""
        if name not in self.sites:
            self.refresh()
        if name not in self.sites and (observatory := mpc_observatory(name)):
            self.sites[name] = observatory[0]
        return self.sites.get(name)

    def _keep(self, good: _LastGood) -> None:
        if self._copy:
            # A full disk is reported by the checkpoints.
            with contextlib.suppress(OSError), replacing(self._copy) as file:
                file.write(encode(good))

    def _last_good(self) -> list[Site]:
        with contextlib.suppress(OSError, ValueError):
            good = self._copy and decode(self._copy.read_bytes(), _LastGood)
            if good and good.path == repr(str(self._path)):
                return good.sites
        return []
