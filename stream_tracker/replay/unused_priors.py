"""Says when a prior catalogue was given and did nothing."""

import warnings
from collections.abc import Iterable, Mapping

from stream_tracker.astro.constants import DAY
from stream_tracker.catalog.association.entry_errors import MAX_AGE_S
from stream_tracker.formats.errors import InputWarning
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.messages.records import TrackRecord


def warn_of_unused(
    by_source: Mapping[str, list[KnownObject]], tracks: Iterable[TrackRecord], first_time: float, last_time: float
) -> None:
    """The times, in `astro.time` seconds, are those of the first and the last tracklet of the run."""
    named = {track.number or track.name for track in tracks} - {None}
    middle, reach_s = (first_time + last_time) / 2, (last_time - first_time) / 2 + MAX_AGE_S
    for source, objects in by_source.items():
        nearest = [each.nearest(middle) for each in objects]
        far = [each for each in nearest if abs(each.epoch - middle) > reach_s]
        too_far = sum(each.mean_elements is not None for each in far)
        if 2 * too_far > len(objects):
            cause = (
                f"{too_far:,} of {len(objects):,} entries are too far in time from the observations to be used; "
                f"give TLEs from within {MAX_AGE_S / DAY:.0f} days of them"
            )
        elif objects and not any((each.number or each.name) in named for each in objects):
            cause = f"none of its entries ({len(objects):,}) names a track"
            cause += f"; {len(far):,} are over {MAX_AGE_S / DAY:.0f} days from the observations" if far else ""
        else:
            continue
        warnings.warn(f"{source}: {cause}", InputWarning, stacklevel=2)
