"""CCSDS messages as KVN: OEM, OPM and OMM (502.0-B-2), and TDM (503.0-B-2). Each function gives lines.

Names are spelt in ASCII. Without an international designator, an OMM has the placeholder 2000-000A, and an OEM or OPM
has the track's id.
"""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from stream_tracker.astro.constants import DAY, EARTH_RADIUS, HOUR, MU
from stream_tracker.astro.elements import state_from_elements, state_jacobian
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import format_utc
from stream_tracker.compiled import Array
from stream_tracker.estimation.linear_propagation import propagate_linearly
from stream_tracker.formats.ccsds import COVARIANCE_KEYWORDS, STATE_AXES
from stream_tracker.formats.output.exports.sgp4_fit import Sgp4Fit
from stream_tracker.formats.output.exports.tle import angles_deg
from stream_tracker.formats.text.transliteration import as_ascii
from stream_tracker.messages.records import TrackRecord
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import MAX_ID_LENGTH, Tracklet

_INTERPOLATION_DEGREE = 7
_LONGEST_STEP_S = 600
_STEP_AT_PERIGEE_RAD = 0.07
# Readers that make a TLE of an OMM insist on a launch designator. No launch has the number 0.
_NO_LAUNCH = "2000-000A"
_MOST_STATES = 200_000


def header(message: str) -> list[str]:
    created = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return [f"CCSDS_{message}_VERS = 2.0", f"CREATION_DATE = {created}", "ORIGINATOR = STREAM-TRACKER"]


def oem_segment(track: TrackRecord, start: float, span_s: float, step_s: float | None) -> Iterator[str]:
    """States at each step, and their covariance once an hour."""
    step_s = step_s or _step_for(track.orbit)
    steps = max(math.ceil(span_s / step_s), _INTERPOLATION_DEGREE)
    if steps > _MOST_STATES:
        raise ValueError(f"it would have more than the limit of {_MOST_STATES:,} states; give a longer --step")
    times = start + step_s * np.arange(steps + 1)
    propagation = propagate_linearly(track.orbit, times)
    states, covariances = _checked(state_from_elements(propagation.elements)), propagation.covariances
    yield from ("", "META_START", *_metadata(track, "GCRF"))
    yield from (f"START_TIME = {_time(times[0])}", f"STOP_TIME = {_time(times[-1])}")
    yield from ("INTERPOLATION = LAGRANGE", f"INTERPOLATION_DEGREE = {_INTERPOLATION_DEGREE}", "META_STOP", "")
    for time, state in zip(times.tolist(), states.tolist(), strict=True):
        yield "{} {:.6f} {:.6f} {:.6f} {:.9f} {:.9f} {:.9f}".format(_time(time), *state)
    yield from ("", "COVARIANCE_START")
    for index in sorted({*range(0, steps, max(round(HOUR / step_s), 1)), steps}):
        covariance = _state_covariance(propagation.elements[index], covariances[index])
        yield from (f"EPOCH = {_time(times[index])}", "COV_REF_FRAME = GCRF")
        yield from (" ".join(f"{value:.15e}" for value in covariance[row, : row + 1]) for row in range(6))
    yield "COVARIANCE_STOP"


def opm(track: TrackRecord, epoch: float) -> Iterator[str]:
    orbit = track.orbit
    propagation = propagate_linearly(orbit, np.array([epoch]))
    state = _checked(state_from_elements(propagation.elements))[0]
    covariance = _state_covariance(propagation.elements[0], propagation.covariances[0])
    yield from ("", *_metadata(track, "GCRF"), "", f"EPOCH = {_time(epoch)}")
    yield from (f"{axis} = {state[place]:.{9 if place < 3 else 12}f}" for place, axis in enumerate(STATE_AXES))
    yield from ("", "COMMENT Only coefficient times area over mass is known; it is given as an area for 1 kg.")
    if track.thrust:
        yield f"COMMENT It also thrusts along its velocity, at {track.thrust.along_track_m_s2:.3e} m/s**2."
    yield from ("MASS = 1.0", f"SOLAR_RAD_AREA = {max(orbit.area_to_mass_m2_kg, 0):.9f}", "SOLAR_RAD_COEFF = 1.0")
    yield from (f"DRAG_AREA = {max(orbit.ballistic_m2_kg, 0):.9f}", "DRAG_COEFF = 1.0", "", "COV_REF_FRAME = GCRF")
    yield from (f"{keyword} = {covariance[row, column]:.15e}" for row, column, keyword in COVARIANCE_KEYWORDS)


def omm(track: TrackRecord, number: int, fit: Sgp4Fit) -> Iterator[str]:
    elements = fit.elements
    inclination, node, perigee, anomaly = angles_deg(elements)
    yield from ("", *_metadata(track, "TEME"), "MEAN_ELEMENT_THEORY = SGP4", "")
    yield f"COMMENT Fit error over {fit.span_s / HOUR:g} h: {fit.rms_km:.3f} km rms, {fit.max_km:.3f} km at most"
    yield from (f"EPOCH = {_time(elements.epoch)}", f"MEAN_MOTION = {elements.mean_motion_rad_s * DAY / math.tau:.8f}")
    yield from (f"ECCENTRICITY = {elements.eccentricity:.7f}", f"INCLINATION = {inclination:.4f}")
    yield from (f"RA_OF_ASC_NODE = {node:.4f}", f"ARG_OF_PERICENTER = {perigee:.4f}", f"MEAN_ANOMALY = {anomaly:.4f}")
    yield from ("", "EPHEMERIS_TYPE = 0", "CLASSIFICATION_TYPE = U", f"NORAD_CAT_ID = {number}", "ELEMENT_SET_NO = 999")
    yield from ("REV_AT_EPOCH = 0", f"BSTAR = {elements.bstar:.4e}", "MEAN_MOTION_DOT = 0.0", "MEAN_MOTION_DDOT = 0.0")


def tdm_segment(track: TrackRecord, tracklet: Tracklet, site: Site) -> Iterator[str]:
    """The images as the site reported them, with no correction."""
    images = tracklet.images
    yield from ("", "META_START", f"COMMENT The angles are {site.angles}, as the site reported them.")
    if track.designator:
        yield f"COMMENT The object is {_text(track.designator)}."
    if site.in_orbit:
        yield "COMMENT The site is in orbit; a TDM has no place for its position."
    yield from (f"TRACK_ID = {_text(tracklet.tracklet_id)}", "TIME_SYSTEM = UTC")
    yield from (f"START_TIME = {_time(images[0].time)}", f"STOP_TIME = {_time(images[-1].time)}")
    yield from (f"PARTICIPANT_1 = {_text(site.name)}", f"PARTICIPANT_2 = {_text(track.track_id)}")
    yield from ("MODE = SEQUENTIAL", "PATH = 2,1")
    if any(image.range_km for image in images):
        yield "RANGE_UNITS = km"
    yield from ("ANGLE_TYPE = RADEC", "REFERENCE_FRAME = ICRF", "META_STOP", "DATA_START")
    for image in images:
        time = _time(image.time)
        yield f"ANGLE_1 = {time} {round(math.degrees(image.ra_rad), 9) % 360:.9f}"
        yield f"ANGLE_2 = {time} {math.degrees(image.dec_rad):.9f}"
        if image.magnitude is not None:
            yield f"MAG = {time} {image.magnitude:.3f}"
        if image.range_km is not None:
            yield f"RANGE = {time} {image.range_km:.6f}"
    yield "DATA_STOP"


def _metadata(track: TrackRecord, frame: str) -> list[str]:
    return [
        f"COMMENT Track {_text(track.track_id)}, {track.status}, from {len(track.tracklet_ids)} tracklets",
        *([f"COMMENT Catalogue number {track.number}"] if track.number is not None and frame != "TEME" else []),
        f"OBJECT_NAME = {_text(track.name or track.track_id)}",
        f"OBJECT_ID = {_text(track.designator or (_NO_LAUNCH if frame == 'TEME' else track.track_id))}",
        "CENTER_NAME = EARTH",
        f"REF_FRAME = {frame}",
        "TIME_SYSTEM = UTC",
    ]


def _text(text: str) -> str:
    """Printable ASCII, as the standards demand, and with no brackets, which mark a unit."""
    printable = "".join(character if character.isprintable() else " " for character in as_ascii(text))
    return re.sub(r" +", " ", printable).replace("[", "(").replace("]", ")").strip()[:MAX_ID_LENGTH] or "UNKNOWN"


def _time(time: float) -> str:
    return format_utc(float(time)).removesuffix("Z")


def _step_for(orbit: Orbit) -> float:
    a, eccentricity, *_ = orbit.keplerian
    perigee = a * (1 - eccentricity)
    turn_rate = math.sqrt(MU * (1 + eccentricity) / perigee**3)
    return min(max(int(_STEP_AT_PERIGEE_RAD / turn_rate / 30) * 30, 30), _LONGEST_STEP_S)


def _checked(states: Array) -> Array:
    if not (np.linalg.norm(states[:, :3], axis=1) > EARTH_RADIUS).all():
        raise ValueError("its orbit decays before then")
    return states


def _state_covariance(elements: Array, covariance: Array) -> Array:
    jacobian = state_jacobian(elements)
    return jacobian @ covariance @ jacobian.T
