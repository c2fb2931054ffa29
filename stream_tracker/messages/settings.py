"""Every threshold that a user may change, with its reason. A TOML file has one table for each group."""

from typing import Annotated, Literal

import msgspec

from stream_tracker.admissible_regions.limits import OrbitLimits
from stream_tracker.messages.breakup_settings import BreakupSettings

Positive = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
Probability = Annotated[float, msgspec.Meta(gt=0, lt=1)]


class Group(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class LinkingSettings(Group, frozen=True):
    # Tracklets further apart are not paired: the counts of revolutions that fit grow with the gap.
    max_gap_days: Positive = 5.0
    # How many objects the sky holds that have no track, at the least; it sets the odds of a chance link.
    unknown_objects: Positive = 1000.0
    # Where pairs come from: overlaps of the mixtures, or of binned Poincare elements, which is far slower.
    pair_test: Literal["optimisation", "direct_bayes"] = "optimisation"

    def unknown_among(self, pooled: int) -> float:
        """A full pool shows that there are more: an object leaves it at about its fourth tracklet."""
        return float(max(self.unknown_objects, pooled / 4))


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
    # Tracklets are kept this long for linking and re-fitting; then their assignment is final.
    memory_days: Positive = 15.0
    # A track that has not been seen for this long is marked lost.
    lost_after_days: Positive = 10.0


class Settings(Group, frozen=True):
    orbits: OrbitLimits = OrbitLimits()
    linking: LinkingSettings = LinkingSettings()
    catalog: CatalogSettings = CatalogSettings()
    breakups: BreakupSettings = BreakupSettings()
