"""The sites, settings and prior catalogue that the operator gives, as journal entries where they are news."""

import logging
from collections.abc import Iterator
from itertools import accumulate, groupby

from stream_tracker.formats.input.known_objects import read_known_objects
from stream_tracker.formats.input.settings import load_settings
from stream_tracker.messages.exchange import KnownObject, KnownObjectsGiven, SettingsGiven, SiteGiven
from stream_tracker.streaming.config import ServiceConfig
from stream_tracker.streaming.roles.site_file import SiteFile
from stream_tracker.streaming.state.journalled_catalog import JournalledCatalog, digest
from stream_tracker.streaming.wire import Given

_OBJECTS_PER_ENTRY = 500

log = logging.getLogger(__name__)


def _in_parts(objects: list[KnownObject]) -> Iterator[tuple[KnownObject, ...]]:
    """An older orbit takes about the room of an object, and an older set of elements a sixth of it."""
    sizes = (1 + len(each.older_orbits) + len(each.older_elements) // 6 for each in objects)
    numbered = zip(accumulate(sizes, initial=0), objects, strict=False)
    for _, part in groupby(numbered, lambda pair: pair[0] // _OBJECTS_PER_ENTRY):
        yield tuple(known for _, known in part)


class OperatorInputs:
    def __init__(self, config: ServiceConfig) -> None:
        self._site_file = SiteFile(config.sites)
        self._settings = load_settings(config.settings) if config.settings else None
        objects, rejected = read_known_objects(config.catalogs) if config.catalogs else ([], [])
        for record in rejected:
            log.warning("left out of the prior catalogue: %s:%s: %s", record.source, record.line, record.reason)
        self._parts = [KnownObjectsGiven(part) for part in _in_parts(objects)]

    def at_start(self, journalled: JournalledCatalog, is_new: bool) -> list[Given]:
        """Without a file of settings, those in force stay. A new journal records the defaults of its release."""
        settings = self._settings or journalled.processor.settings
        news = [Given(SettingsGiven(settings))] if is_new or settings != journalled.processor.settings else []
        news += self.changed_sites(journalled)
        parts, self._parts = self._parts, []
        if parts and journalled.books.known_object_parts[-len(parts) :] != [digest(part) for part in parts]:
            news += map(Given, parts)
        return news

    def changed_sites(self, journalled: JournalledCatalog) -> list[Given]:
        self._site_file.refresh()
        sites = self._site_file.sites.values()
        return [Given(SiteGiven(site)) for site in sites if journalled.processor.site(site.name) != site]
