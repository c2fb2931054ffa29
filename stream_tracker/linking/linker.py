"""`Linker`: the pool of uncorrelated tracklets, and the search over it."""

import math

import msgspec
from msgspec.structs import replace

from stream_tracker.admissible_regions.admissible import bounds
from stream_tracker.linking.mht.long_arc import search_from_arc
from stream_tracker.linking.mht.search import search
from stream_tracker.linking.mht.single_images import search_single_images, weighed
from stream_tracker.linking.mht.wide_beam import search_widely
from stream_tracker.linking.pairs.direct_bayes import search_by_direct_bayes
from stream_tracker.linking.pool import Pool
from stream_tracker.messages.exchange import Calibrated, Claimed, Notice, Proposal, SettingsGiven, Uncorrelated
from stream_tracker.messages.settings import SPARSE_POOL, Settings
from stream_tracker.observations.calibration import Calibration

_SINGLE_IMAGE_SHARE = 0.1  # of the pool; fewer are collected by the tracks that the others start
_SEARCHES = {"optimisation": search, "direct_bayes": search_by_direct_bayes}


class LinkerState(msgspec.Struct, frozen=True):
    settings: Settings
    calibrations: dict[str, Calibration]
    pool: list[Uncorrelated]


class Linker:
    """Its state is a function of the notices, and searching changes nothing, so any linker gives the same answer."""

    def __init__(self) -> None:
        self._settings = Settings()
        self._pool = Pool()
        self._is_stale = False  # sites are calibrated together, so the pool is derived again only when it is searched
        self._single_images: set[str] = set()
        self._unknown_objects: dict[str, float] = {}  # as they were when each tracklet came

    def __len__(self) -> int:
        return len(self._pool.table)

    def apply(self, notice: Notice) -> None:
        if isinstance(notice, Uncorrelated):
            if notice.tracklet.tracklet_id not in self._pool.table:
                self._pool.add(notice.tracklet, notice.region, bounds(self._settings.orbits))
                self._unknown_objects[notice.tracklet.tracklet_id] = notice.unknown_objects
                if not notice.tracklet.attributable.has_rates:
                    self._single_images.add(notice.tracklet.tracklet_id)
        elif isinstance(notice, Claimed):
            for tracklet_id in notice.tracklet_ids:
                if tracklet_id in self._pool.table:
                    self._pool.remove(tracklet_id)
                    self._single_images.discard(tracklet_id)
                    del self._unknown_objects[tracklet_id]
        elif isinstance(notice, Calibrated):
            earlier = self._pool.table.calibration(notice.site)
            self._pool.table.calibrate(notice.site, notice.calibration)
            self._is_stale |= notice.calibration.changes_rates(earlier)
        elif isinstance(notice, SettingsGiven):
            self._is_stale |= notice.settings.orbits != self._settings.orbits
            self._settings = notice.settings

    def search(self, tracklet_id: str) -> Proposal:
        """Hypotheses that join this tracklet with others in the pool; none if it has left the pool."""
        if tracklet_id not in self._pool.table:
            return Proposal(tracklet_id)
        if self._is_stale:
            self._pool, self._is_stale = self._pool.rebuilt(bounds(self._settings.orbits)), False
        table, settings = self._pool.table, self._settings_for(tracklet_id)
        index = table.row_of[tracklet_id]
        answers = [_SEARCHES[settings.linking.pair_test](self._pool, index, settings)]
        if self._single_images:
            answers.append(search_single_images(table, index, settings))
        if _SINGLE_IMAGE_SHARE * len(table) < len(self._single_images) and len(table) <= SPARSE_POOL:
            answers.append(search_widely(self._pool, index, settings))
        if settings.linking.long_arcs == "taylor_map":
            answers.append(search_from_arc(self._pool, index, settings))
        best = max(answers, key=lambda hypotheses: hypotheses[0].log_ratio if hypotheses else -math.inf)
        return Proposal(tracklet_id, tuple(filter(None, (weighed(one, table, settings) for one in best))))

    def _settings_for(self, tracklet_id: str) -> Settings:
        linking = self._settings.linking
        unknown_objects = max(linking.unknown_objects, self._unknown_objects[tracklet_id])
        linking = replace(linking, unknown_objects=unknown_objects, max_gap_days=linking.gap_days_among(len(self)))
        return replace(self._settings, linking=linking)

    def state(self) -> LinkerState:
        table = self._pool.table
        regions, unknown = self._pool.regions, self._unknown_objects
        pool = [Uncorrelated(one, regions[one.tracklet_id], True, unknown[one.tracklet_id]) for one in table]
        return LinkerState(self._settings, table.calibrations, pool)

    @classmethod
    def from_state(cls, state: LinkerState) -> "Linker":
        linker = cls()
        calibrations = [Calibrated(site, calibration) for site, calibration in state.calibrations.items()]
        notices: list[Notice] = [SettingsGiven(state.settings), *calibrations, *state.pool]
        for notice in notices:
            linker.apply(notice)
        return linker
