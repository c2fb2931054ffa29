"""What was measured of a site's night does not hold for a new reduction of it, nor once the night is retracted.

If most of a site's night is replaced or retracted, its errors are measured afresh.
"""

from collections import Counter

from msgspec.structs import replace

from stream_tracker.catalog.calibration.site_reports import recalibrate
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.observations.calibration import first_calibration
from stream_tracker.observations.tracklet import ReducedTracklet


def forget_errors(store: TrackStore, corrected: list[ReducedTracklet]) -> set[int] | None:
    """Of each night, and each site, whose tracklets are mostly among these.

    Gives the tracks whose other members were corrected for those errors; None if there were no such errors.
    """
    names, touched = {each.tracklet_id for each in corrected}, None
    for name in sorted({each.site for each in corrected}):
        site, times = store.state.sites[name], [each.epoch for each in corrected if each.site == name]
        site.recent = [one for one in site.recent if one.tracklet_id not in names]
        others = [each for each in store.table if each.site == name and each.tracklet_id not in names]
        earlier = site.record.calibration
        votes = Counter(earlier.span_at(time).start for time in times)
        votes.subtract(earlier.span_at(each.epoch).start for each in others)
        calibration = replace(earlier, spans=tuple(span for span in earlier.spans if votes[span.start] <= 0))
        is_whole_site = len(times) > len(others)
        if is_whole_site:
            calibration = replace(first_calibration(site.record.site), spans=calibration.spans)
        if calibration != earlier:
            site.misfits, site.suspected = 0, False
            recalibrate(store, site, calibration, "none" if is_whole_site else site.lasting_cause)
            moved = (each for each in others if calibration.at(each.epoch) != earlier.at(each.epoch))
            touched = (touched or set()) | {store.assignments[each.tracklet_id].track for each in moved} - {0}
    return touched
