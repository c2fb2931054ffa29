"""`Tracker`: tracklet in, events out."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import msgspec

from stream_tracker.astro.forces.dynamics import SpaceWeather
from stream_tracker.linking.linker import Linker, LinkerState
from stream_tracker.messages.corrections import Correction
from stream_tracker.messages.events import AnyEvent
from stream_tracker.messages.exchange import (
    CatalogInput,
    KnownObject,
    KnownObjectsGiven,
    Observed,
    SettingsGiven,
    SiteGiven,
    WeatherGiven,
)
from stream_tracker.messages.records import Assignment, Changes, ClusterRecord, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import ReducedTracklet, Tracklet, UnusableTrackletError
from stream_tracker.tracker.catalog_processor import CatalogProcessor, ProcessorState
from stream_tracker.tracker.requests import Requests


class TrackerState(msgspec.Struct, frozen=True):
    """All that a tracker knows, as plain data for `messages.codec`."""

    processor: ProcessorState = msgspec.field(name="keeper")
    linker: LinkerState


class Tracker:
    """Links tracklets into a catalogue, deciding from what it has seen so far. The same input gives the same result."""

    _tracklets = 0
    _jobs = 0  # unless it is `running_ahead`

    def __init__(
        self, sites: Iterable[Site], settings: Settings | None = None, known_objects: Iterable[KnownObject] = ()
    ) -> None:
        self._processor = CatalogProcessor()
        self._requests = Requests(Linker())
        self.change_settings(settings or Settings())
        for site in sites:
            self.add_site(site)
        self.add_known_objects(known_objects)

    def add(self, tracklet: Tracklet) -> list[AnyEvent]:
        """Take one tracklet. An unusable one raises `UnusableTrackletError`, and changes nothing."""
        site = self._processor.site(tracklet.site)
        if site is None:
            raise UnusableTrackletError(f"site {tracklet.site!r} is not among the sites")
        return self.add_reduced(reduce_tracklet(tracklet, site))

    def add_reduced(self, tracklet: ReducedTracklet) -> list[AnyEvent]:
        """The same after intake, which the replay does in batches. Not part of the public API."""
        self._tracklets += 1
        return self._take(Observed(tracklet))

    @contextmanager
    def running_ahead(self, jobs: int) -> Iterator[list[AnyEvent]]:
        """Meanwhile a large sky's answers are taken a fixed number of tracklets late, and so many processes work.

        Gives a list that gets the events of the last answers at the end. Not part of the public API.
        """
        last: list[AnyEvent] = []
        self._jobs = jobs
        try:
            yield last
            self._jobs = 0
            last += self._take(self._requests.next_proposal(self._tracklets))
        finally:
            self._jobs = 0
            self._requests.stop_workers()
            self._requests.linker.drop_index()

    def correct(self, correction: Correction) -> list[AnyEvent]:
        """Carry out an operator's order; a refusal is the only event. Not part of the public API."""
        return self._take(correction)

    def add_site(self, site: Site) -> None:
        """Add a site, or replace the one of that name."""
        self._take(SiteGiven(site))

    def add_known_objects(self, objects: Iterable[KnownObject]) -> None:
        """Add entries of a prior catalogue, so that their objects are recognised and named."""
        self._take(KnownObjectsGiven(tuple(objects)))

    def set_space_weather(self, weather: SpaceWeather) -> None:
        """Let the density of the air follow solar and geomagnetic activity. See `load_space_weather`."""
        self._take(WeatherGiven(weather))

    def change_settings(self, settings: Settings) -> None:
        self._take(SettingsGiven(settings))

    @property
    def settings(self) -> Settings:
        return self._processor.settings

    def tracks(self) -> list[TrackRecord]:
        """The catalogue, in order of track id."""
        return self._processor.tracks()

    def sites(self) -> list[SiteRecord]:
        return self._processor.sites()

    def clusters(self) -> list[ClusterRecord]:
        return self._processor.clusters()

    def changes(self) -> Changes:
        """The records that changed since the last call."""
        return self._processor.changes()

    def changed_assignments(self) -> list[Assignment]:
        """The assignments alone, which are cheap. Keep the last of each tracklet: the tracker forgets old ones."""
        return self._processor.changed_assignments()

    def state(self) -> TrackerState:
        """Encode the result before the next tracklet is added: it shares data with the tracker."""
        return TrackerState(self._processor.state(), self._requests.linker.state())

    @classmethod
    def from_state(cls, state: TrackerState) -> "Tracker":
        """A tracker that goes on exactly as the one that gave the state would have."""
        tracker = cls.__new__(cls)
        tracker._processor = CatalogProcessor.from_state(state.processor)
        tracker._requests = Requests(Linker.from_state(state.linker))
        return tracker

    def _take(self, message: CatalogInput | None) -> list[AnyEvent]:
        events: list[AnyEvent] = []
        while message:
            outcome = self._processor.take(message)
            events += outcome.events
            if (lead := self._processor.lead if self._jobs else 1) > 1 and self._jobs > 1:
                self._requests.start_workers(self._jobs - 1)
            if outcome.notices or outcome.propagations:
                self._requests.add(outcome, self._tracklets)
            message = self._requests.next_proposal(self._tracklets - lead + 1)
        return events
