"""`Linker`: the pool of uncorrelated tracklets, and the search over it."""

import msgspec

from stream_tracker.linking.pool import Pool
from stream_tracker.linking.search import search
from stream_tracker.messages.exchange import Calibrated, Claimed, Notice, Proposal, SettingsGiven, Uncorrelated
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.site import Calibration
from stream_tracker.regions.admissible import bounds


class LinkerState(msgspec.Struct, frozen=True):
    settings: Settings
    calibrations: dict[str, Calibration]
    pool: list[Uncorrelated]


class Linker:
    """Its state is a function of the notices, and searching changes nothing, so any linker gives the same answer."""

    def __init__(self) -> None:
        self._settings = Settings()
        self._pool = Pool()

    def __len__(self) -> int:
        return len(self._pool.table)

    def apply(self, notice: Notice) -> None:
        if isinstance(notice, Uncorrelated):
            if notice.tracklet.tracklet_id not in self._pool.table:
                self._pool.add(notice.tracklet, notice.region, bounds(self._settings.orbits))
        elif isinstance(notice, Claimed):
            for tracklet_id in notice.tracklet_ids:
                if tracklet_id in self._pool.table:
                    self._pool.remove(tracklet_id)
        elif isinstance(notice, Calibrated):
            self._pool.table.calibrate(notice.site, notice.calibration)
        elif isinstance(notice, SettingsGiven):
            self._settings = notice.settings

    def search(self, tracklet_id: str) -> Proposal:
        """Hypotheses that join this tracklet with others in the pool; none if it has left the pool."""
        if tracklet_id not in self._pool.table:
            return Proposal(tracklet_id)
        return Proposal(tracklet_id, search(self._pool, self._pool.table.index(tracklet_id), self._settings))

    def state(self) -> LinkerState:
        table = self._pool.table
        pool = [Uncorrelated(tracklet, self._pool.regions[tracklet.tracklet_id]) for tracklet in table]
        return LinkerState(self._settings, table.calibrations, pool)

    @classmethod
    def from_state(cls, state: LinkerState) -> "Linker":
        linker = cls()
        calibrations = [Calibrated(site, calibration) for site, calibration in state.calibrations.items()]
        for notice in (SettingsGiven(state.settings), *calibrations, *state.pool):
            linker.apply(notice)
        return linker
