"""An earlier `catalog.jsonl`, or OMM as the JSON of the public catalogues."""

from collections.abc import Iterator
from typing import get_args

import msgspec
import numpy as np

from stream_tracker.astro.forces.dynamics import PASSIVE, Dynamics
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.time import parse_utc
from stream_tracker.formats.errors import quoted
from stream_tracker.formats.input.catalogs import odm
from stream_tracker.formats.input.catalogs.checks import checked_orbit, known_object, orbit_from_state
from stream_tracker.formats.text.json_text import json_records, starts_as_json
from stream_tracker.formats.text.sources import Source
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.messages.records import ThrustRecord, TrackStatus, orbit_of


class _Track(msgspec.Struct):
    """Needs no more than any writer of a catalogue must give."""

    epoch: str
    state: list[float]
    covariance: list[list[float]] | None = None
    track_id: str | int | None = None
    status: str = "confirmed"
    name: str | None = None
    number: int | None = None
    designator: str | None = None
    orbit_vector: list[float] | None = None
    orbit_covariance: list[list[float]] | None = None
    thrust: ThrustRecord | None = None
    dynamics: Dynamics = PASSIVE


def recognises(source: Source) -> bool:
    return starts_as_json(source)


def read(source: Source) -> Iterator[KnownObject]:
    for line, record, written in json_records(source):
        try:
            if isinstance(record, ValueError):
                raise record
            if not isinstance(record, dict):
                raise ValueError("the entry is not a JSON object")
            if "MEAN_MOTION" in record:
                yield odm.entry({key: str(value) for key, value in record.items() if value not in (None, "")})
            elif _is_known_object(track := msgspec.convert(record, _Track, strict=False)):
                yield known_object(
                    track.name or str(track.track_id or ""), track.number, _orbit(track), track.designator
                )
        except ValueError as error:
            source.reject(line, str(error), written)


def _is_known_object(track: _Track) -> bool:
    status = track.status.strip().lower()
    if status not in get_args(TrackStatus):
        raise ValueError(f"status is {quoted(track.status)}, and must be one of {', '.join(get_args(TrackStatus))}")
    return status in ("confirmed", "lost")


def _orbit(track: _Track) -> Orbit:
    epoch = parse_utc(track.epoch)
    covariance = None if track.covariance is None else np.array(track.covariance)
    from_state = orbit_from_state(epoch, np.array(track.state), covariance)
    if track.orbit_vector is None or track.orbit_covariance is None:
        return from_state
    checked_orbit(Orbit(epoch, np.array(track.orbit_vector), np.array(track.orbit_covariance)))
    exact = checked_orbit(orbit_of(epoch, track.orbit_vector, track.orbit_covariance, track.thrust, track.dynamics))
    # Someone who edits a catalogue edits its state and covariance.
    unedited = np.allclose(exact.state_gcrf, track.state, rtol=0, atol=1e-6) and (
        covariance is not None and np.allclose(exact.state_covariance.diagonal(), covariance.diagonal(), 1e-3, 0)
    )
    return exact if unedited else from_state
