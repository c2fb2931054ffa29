"""A site's noise, from the scatter of its images about a smooth arc."""

import math

from stream_tracker.catalog.state import SiteState
from stream_tracker.observations.tracklet import ReducedTracklet

_SCATTER_MEMORY = 20_000.0  # degrees of freedom
_NOISE_FREEDOM = 60
_NOISE_TOLERANCE, _NOISE_HEADROOM = 1.15, 3.0


def note_scatter(site: SiteState, tracklet: ReducedTracklet) -> None:
    """The scatter of images about a smooth arc gives the noise without any orbit."""
    if freedom := tracklet.scatter_freedom:
        usual = site.scatter / site.scatter_freedom if site.scatter_freedom else 0.0
        usual = usual if site.scatter_freedom > 10 else max(usual, 2.0)  # an early outlier must not set the scale
        fading = 1 - min(freedom / _SCATTER_MEMORY, 0.5)
        site.scatter = fading * site.scatter + min(tracklet.scatter, usual * (2 * freedom + 8), 1e6 * freedom)
        site.scatter_freedom = fading * site.scatter_freedom + freedom


def noise_scale(site: SiteState) -> float:
    """What to multiply its stated sigma by."""
    if site.scatter_freedom < _NOISE_FREEDOM:
        return 1.0
    scale, doubt = math.sqrt(site.scatter / site.scatter_freedom), 1 + 3 / math.sqrt(site.scatter_freedom)
    if scale > _NOISE_TOLERANCE * doubt:
        return scale
    # Faint objects scatter more than a site's average, so only a gross overstatement is corrected, and by part.
    return min(max(_NOISE_HEADROOM * scale * doubt, 0.1), 1.0)


def noise_arcsec(site: SiteState) -> float | None:
    """Of one image on each axis, once there is enough to tell."""
    enough = site.scatter_freedom >= _NOISE_FREEDOM
    return round(math.sqrt(site.scatter / site.scatter_freedom) * site.record.site.sigma_arcsec, 2) if enough else None
