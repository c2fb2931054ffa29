"""An output folder whose tracks are the truth of a simulation, so that exports are tested apart from tracking."""

import numpy as np

from benchmarks.scoring import tracklets_of
from stream_tracker import OutputFolder, Settings, TrackRecord
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc
from stream_tracker.formats.output.folder_writer import FolderWriter
from stream_tracker.messages.records import SiteRecord

COVARIANCE = np.diag([0.04, 0.09, 0.01, 1e-10, 4e-10, 1e-10])


def true_tracks(nights):
    tracks = []
    for name, body in nights.bodies.items():
        if tracklets := tracklets_of(nights, name):
            epoch = tracklets[-1].images[0].time
            burns = [burn.time for burn in nights.burns if burn.object == name and burn.time < epoch]
            orbit = Orbit.from_state(epoch, body.state_at(epoch), COVARIANCE, (body.area_to_mass, 0.02), (1e-3, 1e-3))
            fields = {"track_id": f"T{len(tracks) + 1:06}", "status": "confirmed"}
            fields["manoeuvres"] = [(format_utc(time - 1), format_utc(time + 1)) for time in burns]
            tracks.append(TrackRecord.of(orbit, tracklet_ids=[each.tracklet_id for each in tracklets], **fields))
    return tracks


def write_folder(path, tracks, tracklets=(), sites=()):
    with FolderWriter(path) as writer:
        for tracklet in tracklets:
            writer.add_tracklet(tracklet)
        records = [site if isinstance(site, SiteRecord) else SiteRecord(site) for site in sites]
        writer.commit(tracks=tracks, sites=records, clusters=[], settings=Settings())
    return OutputFolder(path)
