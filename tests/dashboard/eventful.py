"""An output folder with thrust, a burn that is withdrawn after a merge, and a site's fault that ends."""

from stream_tracker.astro.constants import ARCSEC, DAY, HOUR
from stream_tracker.astro.time import format_utc
from stream_tracker.formats.output.folder_writer import FolderWriter
from stream_tracker.messages import events
from stream_tracker.messages.records import SiteFault, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.calibration import Calibration, SpanErrors
from tests.dashboard.story import Story
from tests.planning.scenes import DUSK, TEIDE, orbit_of, overhead

NOON = DUSK - 8 * HOUR
WITHDRAWN_AT = DUSK + DAY + 2 * HOUR


def write_eventful(folder):
    story, first, second = (
        Story(None),
        *({"window_start": format_utc(DUSK + i), "window_end": format_utc(DUSK + HOUR)} for i in (0, 60)),
    )
    burn = {"delta_v_m_s": 1.0, "delta_v_rtn_m_s": (0, 1.0, 0)}
    thrust = {"track_id": "T1", "along_track_m_s2": 2e-7, "sigma_m_s2": 1e-8, "noise_rtn_m_s": (0, 0, 0)}
    for track_id in ("T1", "T2", "T3"):
        story.tell(events.TrackConfirmed, DUSK, track_id=track_id, tracklet_ids=())
    story.tell(events.Thrust, DUSK + HOUR, kind="intermittent", **thrust)
    for window in (first, second):
        story.tell(events.Manoeuvre, DUSK + 2 * HOUR, track_id="T3", **window, **burn)
    story.tell(events.TrackMerged, DUSK + DAY, track_id="T3", survivor_id="T1")
    story.tell(events.ManoeuvreWithdrawn, WITHDRAWN_AT, track_id="T1", reason="thrust", **first)
    story.tell(events.Thrust, WITHDRAWN_AT, kind="steady", **thrust)

    spans = SpanErrors(NOON, NOON + DAY, clock_s=2.0, fault=True), SpanErrors(NOON + DAY, NOON + 2 * DAY, ARCSEC)
    fault = SiteFault(format_utc(NOON, 0), format_utc(NOON + DAY, 0), "clock_error", "Its clock was off by 2 s.")
    site = SiteRecord(TEIDE, Calibration(east_rad=2 * ARCSEC, clock_s=0.1, spans=spans), faults=(fault,))
    named = (
        {"name": "Mover", "number": 7, "residual_rms_arcsec": 0.4},
        {"name": "Guess", "number": 3, "name_provisional": True},
    )
    tracks = [
        TrackRecord.of(orbit_of(overhead()), track_id=f"T{i}", status="confirmed", tracklet_ids=[], **fields)
        for i, fields in enumerate(named, 1)
    ]
    with FolderWriter(folder) as writer:
        writer.add_events(story.events)
        writer.commit(tracks=tracks, sites=[site], clusters=[], settings=Settings())
    return folder
