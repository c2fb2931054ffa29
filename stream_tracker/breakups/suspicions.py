"""Breakups that are suspected: announced early, and then either detected or withdrawn."""

import math
from typing import Literal

import msgspec

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.time import format_utc
from stream_tracker.breakups import ejection
from stream_tracker.breakups.catalog_view import CatalogView
from stream_tracker.breakups.detection.evidence import Evidence
from stream_tracker.breakups.detection.origin import Origin
from stream_tracker.breakups.detection.parents import is_seen_since
from stream_tracker.messages.events import BreakupSuspected, BreakupWithdrawn

_KEPT_S = 1.25 * DAY  # a site needs its next night to look again
_SAME_PLANE_RAD = 0.1


class Suspicion(msgspec.Struct, frozen=True):
    suspicion_id: str
    origin: Origin
    raised_at: float
    tracklet_ids: list[str]


class SuspicionsState(msgspec.Struct):
    standing: list[Suspicion] = []
    raised: int = 0


class Suspicions:
    def __init__(self, catalog: CatalogView, state: SuspicionsState) -> None:
        self._catalog, self.state = catalog, state

    def suspect(self, evidence: Evidence, tracklet_ids: list[str], now: float) -> None:
        """Announce it, unless it is one that stands already."""
        state, origin = self.state, evidence.origin
        if any(_is_same(each, origin, tracklet_ids) for each in state.standing):
            return
        state.raised += 1
        state.standing.append(Suspicion(f"S{state.raised:04d}", origin, now, tracklet_ids))
        self._catalog.emit(
            BreakupSuspected,
            suspicion_id=state.standing[-1].suspicion_id,
            parent_track_id=origin.parent_id,
            event_time=format_utc(origin.time),
            event_time_sigma_s=origin.stated_sigma_s,
            tracklet_ids=tuple(tracklet_ids),
            log10_odds=round(evidence.log_odds / math.log(10), 1),
            origin_state=tuple(origin.state_gcrf.tolist()),
            delta_v_m_s=round(1000 * ejection.MEDIAN_OVER_SCALE * origin.delta_v_scale_km_s, 1),
        )

    def confirm(self, origin: Origin, tracklet_ids: list[str]) -> str | None:
        """End the suspicions that a detection bears out. Gives the id of the first."""
        same = [each for each in self.state.standing if _is_same(each, origin, tracklet_ids)]
        for other in same[1:]:
            self._withdraw(other, "same_breakup")
        self.state.standing = [each for each in self.state.standing if each not in same]
        return same[0].suspicion_id if same else None

    def review(self) -> None:
        """Withdraw those whose parent has been seen whole, and those that a further night has not borne out."""
        now = self._catalog.clock
        for suspicion in list(self.state.standing):
            origin = suspicion.origin
            orbit = self._catalog.orbit(origin.parent_id) if origin.parent_id else None
            if orbit and orbit.epoch > suspicion.raised_at and is_seen_since(origin, self._catalog):
                self._withdraw(suspicion, "parent_seen")
            elif now is not None and abs(now - suspicion.raised_at) > _KEPT_S:
                self._withdraw(suspicion, "no_more_fragments")

    def _withdraw(
        self, suspicion: Suspicion, reason: Literal["parent_seen", "no_more_fragments", "same_breakup"]
    ) -> None:
        self.state.standing.remove(suspicion)
        parent = suspicion.origin.parent_id
        self._catalog.emit(BreakupWithdrawn, suspicion_id=suspicion.suspicion_id, parent_track_id=parent, reason=reason)


def _is_same(suspicion: Suspicion, origin: Origin, tracklet_ids: list[str]) -> bool:
    known = suspicion.origin
    if known.parent_id is not None and known.parent_id == origin.parent_id:
        return True
    if not set(tracklet_ids).isdisjoint(suspicion.tracklet_ids):
        return True
    return None in (known.parent_id, origin.parent_id) and origin.plane_angle_to(known) < _SAME_PLANE_RAD
