"""How many objects have no track, by capture and recapture: the share of each site's tracklets that no track takes."""

import math

from stream_tracker.astro.constants import DAY

_FADING = 0.97  # for each tracklet, so that a site which turns to another part of the sky soon shows it
_UNKNOWN = 2.0  # tracklets that a new site is taken to have left uncorrelated
_USUAL_UNTRACKED = 1600.0  # of the belt, in `local_density`
_LEAST_SHARE = 0.02

Counts = dict[str, tuple[float, float, float]]  # for each site: when, and its correlated and uncorrelated tracklets


class Completeness:
    def __init__(self, counts: Counts) -> None:
        self.counts = dict(counts)

    def count_correlated(self, site: str) -> None:
        time, correlated, uncorrelated = self.counts.get(site) or (0.0, 0.0, 0.0)
        self.counts[site] = time, _FADING * correlated + 1, _FADING * uncorrelated

    def count_uncorrelated(self, site: str) -> None:
        time, correlated, uncorrelated = self.counts.get(site) or (0.0, 0.0, 0.0)
        self.counts[site] = time, _FADING * correlated, _FADING * uncorrelated + 1

    def age(self, site: str, now: float) -> None:
        """What a site saw before days of cloud says little of what it will see now."""
        time, correlated, uncorrelated = self.counts.get(site) or (now, 0.0, 0.0)
        kept = math.exp(-abs(now - time) / DAY)
        self.counts[site] = now, kept * correlated, kept * uncorrelated

    def untracked_share(self, site: str, tracks: int) -> float:
        """The objects without a track in this site's sky, as a share of those at a cold start."""
        _, correlated, uncorrelated = self.counts.get(site) or (0.0, 0.0, 0.0)
        missed = (uncorrelated + _UNKNOWN) / (uncorrelated + _UNKNOWN + correlated)
        estimate = tracks * missed / max(1 - missed, 1e-3) / _USUAL_UNTRACKED
        return min(max(estimate, missed**4, _LEAST_SHARE), 1.0)
