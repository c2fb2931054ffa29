"""The files that the operator gives, as journal entries where they are news."""

import logging
from collections.abc import Iterator
from typing import Any

import msgspec

from stream_tracker.formats.errors import InputError
from stream_tracker.formats.input.space_weather import load_space_weather
from stream_tracker.messages.codec import decode
from stream_tracker.messages.exchange import KnownObjectsGiven, SettingsGiven, SiteGiven, WeatherGiven
from stream_tracker.messages.settings import Settings
from stream_tracker.streaming.config import Post
from stream_tracker.streaming.monitoring.metrics import RoleMetrics
from stream_tracker.streaming.roles.site_file import SiteFile, stamp_of
from stream_tracker.streaming.state.journalled_catalog import JournalledCatalog, digest
from stream_tracker.streaming.wire import Given

log = logging.getLogger(__name__)


class OperatorInputs:
    """Settings and prior are as `run` read them at its start, so an edit never takes force through a crash."""

    def __init__(self, post: Post, metrics: RoleMetrics) -> None:
        self.site_file = SiteFile(post.config.sites, post.folder)
        metrics.bad_sites_file.set_function(lambda: self.site_file.is_bad)
        self._post = post
        self._weather_stamp: object = None

    def at_start(self, journalled: JournalledCatalog, is_new: bool) -> list[Given]:
        """Without a file of settings, those in force stay. A new journal records the defaults of its release."""
        in_force = journalled.processor.settings
        settings: Settings = decode(self._post.settings, Settings) if self._post.settings else in_force
        for change in _changes(msgspec.to_builtins(in_force), msgspec.to_builtins(settings)):
            log.info("setting %s", change)
        news = [Given(SettingsGiven(settings))] if is_new or settings != in_force else []
        news += self.changes(journalled)
        parts: list[KnownObjectsGiven] = [decode(part, KnownObjectsGiven) for part in self._post.known_objects]
        if parts and journalled.books.known_object_parts[-len(parts) :] != [digest(part) for part in parts]:
            log.info("taking a prior catalogue of %d objects", sum(len(part.objects) for part in parts))
            news += map(Given, parts)
        return news

    def changes(self, journalled: JournalledCatalog) -> list[Given]:
        """Of the two files that are read again whenever they change."""
        return self._changed_sites(journalled) + self._changed_weather(journalled)

    def _changed_weather(self, journalled: JournalledCatalog) -> list[Given]:
        path = self._post.config.space_weather
        if path is None or (stamp := stamp_of(path)) == self._weather_stamp:
            return []
        self._weather_stamp = stamp
        try:
            weather = load_space_weather(path)
        except InputError as error:
            log.error("keeping the space weather as it was: %s", error)
            return []
        if weather == journalled.processor.space_weather:
            return []
        log.info("taking %d days of space weather", len(weather.temperatures_k))
        return [Given(WeatherGiven(weather))]

    def _changed_sites(self, journalled: JournalledCatalog) -> list[Given]:
        self.site_file.refresh()
        changed = [site for site in self.site_file.sites.values() if journalled.processor.site(site.name) != site]
        for site in changed:
            log.info("site %s is %s", site.name, "changed" if journalled.processor.site(site.name) else "added")
        return [Given(SiteGiven(site)) for site in changed]


def _changes(before: Any, after: Any, name: str = "") -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in after:
            yield from _changes(before.get(key), after[key], f"{name}.{key}".lstrip("."))
    elif before != after:
        yield f"{name} changes from {before} to {after}"
