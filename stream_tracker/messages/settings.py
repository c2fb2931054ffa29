"""Every threshold that a user may change, with its reason. A TOML file has one table for each group."""

from typing import Annotated, Literal

import msgspec

from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.messages.breakup_settings import BreakupSettings

Positive = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
Probability = Annotated[float, msgspec.Meta(gt=0, lt=1)]

SPARSE_POOL = 1000  # tracklets; among more, the chance alignments across a long gap cost more than the gap gains
_NEIGHBOURS_OF_A_TRACK, _WHOLE_BELT = 3.0, 1000.0


def _shortened(days: float, least: float, pooled: int) -> float:
    return min(days, max(least, days * (SPARSE_POOL / max(pooled, 1)) ** 2))


class Group(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class LinkingSettings(Group, frozen=True):
    # Tracklets further apart are not paired. A crowded pool shortens it, to 5 days at the least.
    max_gap_days: Positive = 40.0
    # How many objects the sky holds that have no track, at the least; it sets the odds of a chance link.
    unknown_objects: Positive = 10.0
    # Where pairs come from: overlaps of the mixtures, or of binned Poincare elements, which is far slower.
    pair_test: Literal["optimisation", "direct_bayes"] = "optimisation"
    # Whether the orbit that one long arc fixes starts hypotheses too, beside the arc's admissible region.
    long_arcs: Literal["admissible_region", "taylor_map"] = "admissible_region"

    def unknown_among(self, pooled: int, tracks: int = 0) -> float:
        """The objects without a track and the sources of clutter, judged by the sizes of the pool and the catalogue.

        An object leaves the pool at about its fourth tracklet. Unknown objects gather where known ones do, which the
        population prior cannot see, so each track stands for a few.
        """
        seen = min(pooled / 2 + _NEIGHBOURS_OF_A_TRACK * tracks, _WHOLE_BELT)
        return float(max(self.unknown_objects, seen, pooled / 4))

    def gap_days_among(self, pooled: int) -> float:
        """`max_gap_days`, for a pool of this size."""
        return _shortened(self.max_gap_days, 5.0, pooled)


class CatalogSettings(Group, frozen=True):
    # Six angles always fit some orbit, so the fourth tracklet is the first precise check.
    min_tracklets: Annotated[int, msgspec.Meta(ge=3, le=8)] = 4
    # Odds against a chance alignment that a new track needs.
    confirmation_odds: Positive = 1e5
    # A tracklet joins a track only at this probability against other tracks and unknown objects; else it waits.
    assignment_probability: Probability = 0.98
    # Burns up to this size, alone or in pairs, are followed; after a larger one the object starts a new track.
    max_burn_m_s: Positive = 20.0
    # How often an object burns, before anything is known of it.
    burns_per_day: Positive = 0.02
    # Tracklets are kept this long for linking and re-fitting. A crowded pool shortens it, to 15 days at the least.
    memory_days: Positive = 60.0
    # A track that has not been seen for this long is marked lost.
    lost_after_days: Positive = 10.0
    # What carries a track across a gap in which it has outgrown the coarse gate: sigma points, or tensors.
    long_gap_gate: Literal["ukf", "tensors"] = "ukf"

    def memory_days_among(self, pooled: int) -> float:
        """`memory_days`, for a pool of this size."""
        return _shortened(self.memory_days, 15.0, pooled)


class Settings(Group, frozen=True):
    orbits: OrbitLimits = OrbitLimits()
    linking: LinkingSettings = LinkingSettings()
    catalog: CatalogSettings = CatalogSettings()
    breakups: BreakupSettings = BreakupSettings()
