"""`Linker`: the pool of uncorrelated tracklets, and the search over it."""

import math

import msgspec
from msgspec.structs import replace

from stream_tracker.admissible_regions.admissible import bounds
from stream_tracker.estimation.least_squares.batch import osculating, rough_fit
from stream_tracker.estimation.least_squares.linearisation import propagation_for
from stream_tracker.estimation.least_squares.trajectories import Trajectory, is_dear, recording, trajectory
from stream_tracker.estimation.thrust import in_environment
from stream_tracker.linking.mht.long_arc import search_from_arc
from stream_tracker.linking.mht.search import search
from stream_tracker.linking.mht.single_images import search_single_images, weighed
from stream_tracker.linking.mht.wide_beam import search_widely
from stream_tracker.linking.pairs.direct_bayes import search_by_direct_bayes
from stream_tracker.linking.pool import Pool
from stream_tracker.messages.exchange import Calibrated, Claimed, Notice, Proposal, SettingsGiven, Uncorrelated
from stream_tracker.messages.settings import SPARSE_POOL, Settings
from stream_tracker.observations.calibration import UNCALIBRATED, Calibration

_SINGLE_IMAGE_SHARE = 0.1  # of the pool; fewer are collected by the tracks that the others start
_MOST_TRAJECTORIES = 12  # in an answer, which must fit in a message
_SEARCHES = {"optimisation": search, "direct_bayes": search_by_direct_bayes}


class LinkerState(msgspec.Struct, frozen=True):
    settings: Settings
    calibrations: dict[str, Calibration]
    pool: list[Uncorrelated]


class Linker:
    """Its state is a function of the notices, and searching changes nothing, so any linker gives the same answer.

    The pool is indexed only when it is searched, so one that merely follows the notices costs little.
    """

    def __init__(self) -> None:
        self._settings = Settings()
        self._calibrations: dict[str, Calibration] = {}
        self._pooled: dict[str, Uncorrelated] = {}
        self._single_images: set[str] = set()
        self._pool: Pool | None = None
        self._is_stale = False  # what is derived from a tracklet depends on its site's noise

    def __len__(self) -> int:
        return len(self._pooled)

    def apply(self, notice: Notice) -> None:
        if isinstance(notice, Uncorrelated):
            if (tracklet_id := notice.tracklet.tracklet_id) not in self._pooled:
                if self._pool:
                    self._pool.add(notice.tracklet, notice.region, bounds(self._settings.orbits))
                self._pooled[tracklet_id] = notice
                if not notice.tracklet.attributable.has_rates:
                    self._single_images.add(tracklet_id)
        elif isinstance(notice, Claimed):
            for tracklet_id in notice.tracklet_ids:
                self._single_images.discard(tracklet_id)
                if self._pooled.pop(tracklet_id, None) and self._pool:
                    self._pool.remove(tracklet_id)
        elif isinstance(notice, Calibrated):
            if self._pool:
                self._pool.table.calibrate(notice.site, notice.calibration)
                self._is_stale |= notice.calibration.changes_rates(self._calibrations.get(notice.site, UNCALIBRATED))
            self._calibrations[notice.site] = notice.calibration
        elif isinstance(notice, SettingsGiven):
            if notice.settings.orbits != self._settings.orbits:
                self._pool = None
            self._settings = notice.settings

    def drop_index(self) -> None:
        """To free its memory, until the next search."""
        self._pool = None

    def _indexed(self) -> Pool:
        if self._pool is None:
            pool, limits = Pool(self._calibrations), bounds(self._settings.orbits)
            for notice in self._pooled.values():
                pool.add(notice.tracklet, notice.region, limits)
            self._pool = pool
        elif self._is_stale:
            self._pool.derive_again(bounds(self._settings.orbits))
        self._is_stale = False
        return self._pool

    def search(self, tracklet_id: str) -> Proposal:
        """Hypotheses that join this tracklet with others in the pool; none if it has left the pool."""
        if tracklet_id not in self._pooled:
            return Proposal(tracklet_id)
        pool, settings = self._indexed(), self._settings_for(tracklet_id)
        table = pool.table
        index = table.row_of[tracklet_id]
        answers = [_SEARCHES[settings.linking.pair_test](pool, index, settings)]
        if self._single_images:
            answers.append(search_single_images(table, index, settings))
        if _SINGLE_IMAGE_SHARE * len(table) < len(self._single_images) and len(table) <= SPARSE_POOL:
            answers.append(search_widely(pool, index, settings))
        if settings.linking.long_arcs == "taylor_map":
            answers.append(search_from_arc(pool, index, settings))
        best = max(answers, key=lambda hypotheses: hypotheses[0].log_ratio if hypotheses else -math.inf)
        return Proposal(tracklet_id, tuple(filter(None, (weighed(one, table, settings) for one in best))))

    def _settings_for(self, tracklet_id: str) -> Settings:
        linking = self._settings.linking
        unknown_objects = max(linking.unknown_objects, self._pooled[tracklet_id].unknown_objects)
        linking = replace(linking, unknown_objects=unknown_objects, max_gap_days=linking.gap_days_among(len(self)))
        return replace(self._settings, linking=linking)

    def first_fits(self, proposal: Proposal) -> tuple[Trajectory, ...]:
        """The trajectories that the catalogue will need to fit the answer of a search, if it has asked for them."""
        notice = self._pooled.get(proposal.tracklet_id)
        if notice is None or notice.environment is None:
            return ()
        table = self._indexed().table
        with recording() as recorded:
            for hypothesis in proposal.hypotheses:
                if hypothesis.is_worth_a_fit(self._settings) and is_dear(hypothesis.orbit.mean):
                    indices = table.indices(hypothesis.tracklet_ids)
                    start = in_environment(osculating(hypothesis.orbit), notice.environment)
                    if rough := rough_fit(table, indices, start):
                        wanted, _ = propagation_for(table, indices, rough, rough.epoch, None)
                        trajectory(wanted, wanted.sky)
        return tuple(recorded[:_MOST_TRAJECTORIES])

    def state(self) -> LinkerState:
        return LinkerState(self._settings, self._calibrations, list(self._pooled.values()))

    @classmethod
    def from_state(cls, state: LinkerState) -> "Linker":
        linker = cls()
        calibrations = [Calibrated(site, calibration) for site, calibration in state.calibrations.items()]
        notices: list[Notice] = [SettingsGiven(state.settings), *calibrations, *state.pool]
        for notice in notices:
            linker.apply(notice)
        return linker
