"""An output folder with a known plot, so that the tests do not depend on what the tracker decides.

Twelve simulated objects get a track each: tentative at the second tracklet, confirmed at the fourth. The first object
has two tracks until they merge, and the last is never linked. There is a manoeuvre, a breakup, a biased site, a site
that never reports, and rejected records.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from benchmarks.scoring import tracklets_of
from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc
from stream_tracker.formats.output.folder_writer import FolderWriter
from stream_tracker.formats.rejected import Rejected
from stream_tracker.messages import events
from stream_tracker.messages.records import (
    Assignment,
    CloudSize,
    ClusterRecord,
    FragmentRecord,
    SiteRecord,
    TrackRecord,
)
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.calibration import Calibration
from stream_tracker.observations.site import Site
from stream_tracker.simulation import SCENARIOS, simulate

SCRIPT_SITE = "<script>window.ran = true</script>"
ODD_NAME = "<img src=x onerror='window.ran = true'> {a|b}"
SILENT_SITE = Site("QUIET/1 {%2F}?#", 10.0, 20.0, 0.0, 1.0)
STATE_COVARIANCE = np.diag([0.04, 0.09, 0.01, 1e-9, 1e-9, 1e-9])


@dataclass
class Story:
    nights: object
    events: list = field(default_factory=list)
    assignments: dict = field(default_factory=dict)
    tracks: dict = field(default_factory=dict)
    objects: dict = field(default_factory=dict)  # by track id
    loose: list = field(default_factory=list)  # the tracklets of the object that is never linked

    def tell(self, kind, time, /, **fields):
        self.events.append(kind(event_id=len(self.events) + 1, time=format_utc(time), **fields))

    def first(self, kind, **fields):
        return next(e for e in self.events if e.type == kind and all(getattr(e, k) == v for k, v in fields.items()))


def _link(story, time, tracklet, track_id, members):
    members.append(tracklet.tracklet_id)
    if track_id is None or len(members) == 1:
        story.tell(events.TrackletUncorrelated, time, tracklet_id=tracklet.tracklet_id, site=tracklet.site)
    elif len(members) < 4:
        story.tell(events.TrackTentative, time, track_id=track_id, tracklet_ids=tuple(members), probability=0.8)
    elif len(members) == 4:
        story.tell(events.TrackConfirmed, time, track_id=track_id, tracklet_ids=tuple(members))
    else:
        story.tell(events.TrackUpdated, time, track_id=track_id, tracklet_id=tracklet.tracklet_id, site=tracklet.site)


def _cloud(story, detected, end):
    fragments = [
        FragmentRecord(None, 1, 1436.0 + i, 35700.0 - 9 * i, 35790.0 + 50 * i, 5.0 + i, (0, 0, 0)) for i in range(14)
    ]
    fragments[0] = replace(fragments[0], track_id="T4", tracklets=5)
    sizes = [(detected, 8.0, 0, (900.0, 90.0, 30.0)), (end, 14.0, 1, (9000.0, 700.0, 80.0))]
    return ClusterRecord(
        cluster_id="C1",
        epoch=format_utc(end),
        detected_at=format_utc(detected),
        event_time=story.first("breakup_detected").event_time,
        event_time_sigma_s=40.0,
        parent_track_id=None,
        estimated_count=14.0,
        catalogued_count=1,
        centroid=story.tracks["T4"].orbit_vector[:6],
        extent=np.eye(6).tolist(),
        position_mean_km=story.tracks["T4"].state[:3],
        position_covariance_km2=np.eye(3).tolist(),
        fragments=fragments,
        history=[CloudSize(format_utc(time), *size) for time, *size in sizes],
    )


def write_story(folder):
    first, second, third = SCENARIOS["geo-small"].telescopes
    renamed = replace(third, site=replace(third.site, name=SCRIPT_SITE))
    nights = simulate("geo-small", objects=12, missed=0, telescopes=(first, second, renamed))
    story, truth, members = Story(nights), nights.truth, defaultdict(list)
    names = sorted(nights.bodies, key=lambda name: -len(tracklets_of(nights, name)))
    names.append(names.pop(1))
    story.objects = {f"T{number}": name for number, name in enumerate(names[:-1], 1)}
    track_of = {name: track_id for track_id, name in story.objects.items()}
    finding = {"cause": "angle_offset", "message": f"{SCRIPT_SITE} points 3 arcsec east."}
    for index, tracklet in enumerate(nights.tracklets):
        name, time = truth[tracklet.tracklet_id].object, truth[tracklet.tracklet_id].time
        _link(story, time, tracklet, track_of.get(name), members[name])
        if index == len(nights.tracklets) // 2:
            offsets = {"offset_east_arcsec": 3.0, "offset_north_arcsec": 0.0, "clock_error_s": 0.0}
            story.tell(events.SiteBias, time, site=SCRIPT_SITE, noise_arcsec=1.5, **offsets, **finding)
            story.tell(events.TrackConfirmed, time, track_id="T99", tracklet_ids=())
        if index == len(nights.tracklets) - 10:
            detected = time
            when = {"event_time": format_utc(time - 3000), "event_time_sigma_s": 40.0}
            story.tell(events.BreakupDetected, time, cluster_id="C1", parent_track_id=None, **when)
            story.tell(events.TrackMerged, time, track_id="T99", survivor_id="T1")
    window = {"window_start": format_utc(time - 90_000), "window_end": format_utc(time - 70_000)}
    story.tell(events.Manoeuvre, time, track_id="T2", delta_v_m_s=1.25, delta_v_rtn_m_s=(0, 1.25, 0), **window)

    story.loose = members[names[-1]]
    for track_id, name in story.objects.items():
        if len(held := members[name]) > 1:
            orbit = Orbit.from_state(truth[held[-1]].time, truth[held[-1]].state_gcrf, STATE_COVARIANCE)
            story.tracks[track_id] = TrackRecord.of(
                orbit,
                track_id=track_id,
                status="confirmed" if len(held) >= 4 else "tentative",
                tracklet_ids=held,
                name={"T2": "Lantern 7", "T3": ODD_NAME}.get(track_id),
                number=40_007 if track_id == "T2" else None,
                cluster_id="C1" if track_id == "T4" else None,
                manoeuvres=[tuple(window.values())] if track_id == "T2" else [],
            )
    for tracklet in nights.tracklets:
        seen = truth[tracklet.tracklet_id]
        track = story.tracks.get(track_of.get(seen.object))
        track_id, status = (track.track_id, track.status) if track else (None, "uncorrelated")
        residuals = (0.3, -0.4) if status == "confirmed" else ()
        story.assignments[tracklet.tracklet_id] = Assignment(
            tracklet.tracklet_id, track_id, status, tracklet.site, format_utc(seen.time), None, *residuals
        )

    sites = [SiteRecord(first.site, noise_arcsec=0.83), SiteRecord(second.site), SiteRecord(SILENT_SITE)]
    sites.append(SiteRecord(renamed.site, Calibration(east_rad=3 * ARCSEC), **finding))
    with FolderWriter(folder) as writer:
        for tracklet in nights.tracklets:
            writer.add_tracklet(tracklet)
        writer.add_events(story.events)
        writer.put_assignments(story.assignments.values())
        for line, value in ((7, 95), (9, -120.5)):
            writer.reject(
                Rejected("night.csv", line, f"declination is {value} deg", f"X{line},PALMA,{value}", f"X{line}")
            )
        writer.reject(Rejected("night.csv", 12, "the row has too few fields", ODD_NAME))
        cloud = _cloud(story, detected, time)
        writer.commit(tracks=story.tracks.values(), sites=sites, clusters=[cloud], settings=Settings())
    return story
