"""What the linker would join one tracklet with, asked after the run."""

from collections.abc import Iterable, Mapping

from stream_tracker.admissible_regions.admissible import admissible_region
from stream_tracker.linking.linker import Linker
from stream_tracker.messages.exchange import Calibrated, Hypothesis, SettingsGiven, Uncorrelated
from stream_tracker.messages.records import SiteRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.tracklet import ReducedTracklet

# The search takes this many tracklets of these statuses, the nearest in time.
MAX_POOL = 4000
UNCONFIRMED = ("uncorrelated", "tentative", "cluster")


def hypotheses_among(
    subject: ReducedTracklet, pool: Iterable[ReducedTracklet], sites: Mapping[str, SiteRecord], settings: Settings
) -> tuple[Hypothesis, ...]:
    """The best first."""
    linker = Linker()
    linker.apply(SettingsGiven(settings))
    for name, record in sites.items():
        linker.apply(Calibrated(name, record.calibration))
    for tracklet in (*pool, subject):
        seen, noise_scale = tracklet.attributable, sites[tracklet.site].calibration.noise_scale
        region = admissible_region(seen, settings.orbits, noise_scale) if seen.has_rates else None
        linker.apply(Uncorrelated(tracklet, region, search=False))
    return linker.search(subject.tracklet_id).hypotheses
