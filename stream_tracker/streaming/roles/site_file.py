"""The file of sites, read again whenever it changes."""

import logging
from pathlib import Path

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.site_names import mpc_observatory
from stream_tracker.formats.input.sites import load_sites
from stream_tracker.observations.site import Site

log = logging.getLogger(__name__)


class SiteFile:
    """A file that goes bad, or is caught half written, leaves the known sites as they were."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._stamp: object = None
        self.sites: dict[str, Site] = {}
        self.refresh()

    def refresh(self) -> None:
        if self._path is None:
            return
        try:
            status = self._path.stat()
            stamp = status.st_ino, status.st_size, status.st_mtime_ns
        except OSError:
            stamp = 0, 0, 0
        if stamp != self._stamp:
            self._stamp = stamp
            try:
                self.sites |= {site.name: site for site in load_sites(self._path)}
            except InputError as error:
                if not self.sites:
                    raise
                log.error("keeping the sites as they were: %s", error)

    def find(self, name: str) -> Site | None:
        """As in a replay, an observatory's MPC code needs no line in the file."""
        if name not in self.sites:
            self.refresh()
        if name not in self.sites and (observatory := mpc_observatory(name)):
            self.sites[name] = observatory[0]
        return self.sites.get(name)
