"""What a tracklet may belong with: other loose tracklets, as the linker sees it, and the tracks nearest on the sky."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from stream_tracker.astro.constants import ARCSEC
from stream_tracker.astro.elements import POSITION, VELOCITY
from stream_tracker.compiled import Array
from stream_tracker.dashboard.positions import positions_gcrf_km
from stream_tracker.messages.exchange import Hypothesis
from stream_tracker.messages.records import SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.observations.intake import reduce_tracklet
from stream_tracker.observations.pointing import line_of_sight
from stream_tracker.observations.tracklet import Attributable, ReducedTracklet, Tracklet, UnusableTrackletError
from stream_tracker.planning.explain.partners import hypotheses_among
from stream_tracker.planning.names import shown_name

NEAREST_TRACKS = 5
# The quick model picks these many, and the full force model ranks them.
_SHORTLIST = 15


def candidate_links(
    subject: ReducedTracklet, pool: list[Tracklet], sites: dict[str, SiteRecord], settings: Settings
) -> list[dict[str, Any]]:
    """The linker's hypotheses for the subject, the best first."""
    reduced = []
    for tracklet in pool:
        with suppress(UnusableTrackletError):  # its site has been redefined since
            reduced.append(reduce_tracklet(tracklet, sites[tracklet.site].site))
    return [_link(hypothesis, subject) for hypothesis in hypotheses_among(subject, reduced, sites, settings)]


def _link(hypothesis: Hypothesis, subject: ReducedTracklet) -> dict[str, Any]:
    seen, state, shape = subject.attributable, hypothesis.orbit.state_gcrf, hypothesis.orbit.keplerian
    return {
        "tracklet_ids": [name for name in hypothesis.tracklet_ids if name != subject.tracklet_id],
        "probability": hypothesis.probability,
        "log_ratio": hypothesis.log_ratio,
        "semi_major_axis_km": shape.semi_major_axis_km,
        "eccentricity": shape.eccentricity,
        "inclination_deg": math.degrees(shape.inclination_rad),
        "range_km": np.dot(state[POSITION] - seen.observer_gcrf_km, seen.direction),
        "range_rate_km_s": np.dot(state[VELOCITY] - seen.observer_velocity_km_s, seen.direction),
    }


def _angles_rad(sights: Array, seen: Attributable) -> Array:
    return np.arctan2(np.linalg.norm(np.cross(sights, seen.direction), axis=-1), sights @ seen.direction)


def nearest_tracks(
    seen: Attributable, records: list[TrackRecord], mean_orbits: Array, epochs: Array
) -> list[dict[str, Any]]:
    """The tracks that stood nearest on the sky: after a manoeuvre, one of them is the object."""
    rough = _angles_rad(positions_gcrf_km(mean_orbits, epochs, seen.epoch) - seen.observer_gcrf_km, seen)
    found = []
    for record in (records[index] for index in np.argsort(rough)[:_SHORTLIST]):
        state = record.orbit.states_at(np.array([seen.epoch]))[0]
        if np.isfinite(state).all():
            sight = np.array(line_of_sight(tuple(state[POSITION]), tuple(state[VELOCITY]), seen.observer_gcrf_km))
            rate = (state[VELOCITY] - seen.observer_velocity_km_s) @ np.transpose([seen.east, seen.north])
            found.append(
                {
                    "track_id": record.track_id,
                    "name": shown_name(record),
                    "separation_arcsec": float(_angles_rad(sight, seen)) / ARCSEC,
                    "rate_difference_arcsec_s": (
                        math.dist(rate / np.linalg.norm(sight), seen.rate_rad_s) / ARCSEC if seen.has_rates else None
                    ),
                }
            )
    return sorted(found, key=lambda track: track["separation_arcsec"])[:NEAREST_TRACKS]
