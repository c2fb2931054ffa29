"""`CatalogProcessor`: the single writer. Its state is a function of the inputs that it took, in their order."""

import msgspec

from stream_tracker.astro.forces.dynamics import SpaceWeather
from stream_tracker.breakups.watch import BreakupWatch, WatchState
from stream_tracker.catalog.catalog import Catalog
from stream_tracker.catalog.continuity import Continuity
from stream_tracker.catalog.state import CatalogState
from stream_tracker.messages.exchange import LEAD, CatalogInput, Outcome
from stream_tracker.messages.records import Assignment, Changes, ClusterRecord, FitQuality, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.site import Site


class ProcessorState(msgspec.Struct, frozen=True):
    catalog: CatalogState
    watch: WatchState | None = None


class CatalogProcessor:
    """The catalogue, and whatever shares its process and checkpoint."""

    def __init__(self) -> None:
        self._catalog = Catalog()
        self._watch = BreakupWatch(self._catalog)

    def take(self, message: CatalogInput) -> Outcome:
        """Every `Observed` gives at least one event that names its tracklet. A stale or repeated proposal is safe."""
        outcome = self._catalog.take(message)
        acted = self._watch.see(outcome) | self._watch.work()
        while acted and ((more := self._catalog.settle()).events or more.notices):
            acted = self._watch.see(more)
            outcome.events += more.events
            outcome.notices += more.notices
            outcome.propagations += more.propagations
        if self._watch.publish():
            outcome.events += self._catalog.settle().events
        return outcome

    @property
    def settings(self) -> Settings:
        return self._catalog.settings

    @property
    def lead(self) -> int:
        """An answer is due after so many tracklets, counting the one that it was asked at."""
        return LEAD if self._catalog.is_large else 1

    @property
    def continuity(self) -> Continuity:
        return self._catalog.continuity

    def site(self, name: str) -> Site | None:
        return self._catalog.site(name)

    def tracks(self) -> list[TrackRecord]:
        return self._catalog.tracks()

    def sites(self) -> list[SiteRecord]:
        return self._catalog.sites()

    def clusters(self) -> list[ClusterRecord]:
        return self._watch.clusters()

    def sizes(self) -> dict[str, int]:
        """Counts of tracks by status, and of `uncorrelated` and `remembered` tracklets."""
        return self._catalog.sizes()

    @property
    def space_weather(self) -> SpaceWeather:
        return self._catalog.space_weather

    def fit_quality(self) -> FitQuality:
        return self._catalog.fit_quality()

    def changes(self) -> Changes:
        """The records that changed since the last call. Asking, or not asking, never alters a later result."""
        changes = self._catalog.changes()
        changes.clusters = self._watch.changed_clusters()
        return changes

    def changed_assignments(self) -> list[Assignment]:
        return self._catalog.changed_assignments()

    def state(self) -> ProcessorState:
        """Changes not yet asked for are not part of it."""
        return ProcessorState(self._catalog.state(), self._watch.state())

    @classmethod
    def from_state(cls, state: ProcessorState) -> "CatalogProcessor":
        processor = cls()
        processor._catalog = Catalog.from_state(state.catalog)
        processor._watch = BreakupWatch(processor._catalog, state.watch)
        return processor
