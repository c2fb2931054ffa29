"""The trajectory that a fit is linearised about, which is most of its cost, and which another process may supply.

A trajectory is a function of its `Propagation` alone. So whether one is supplied in time changes no result.
"""

import platform
import struct
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from hashlib import blake2b

import msgspec
import numpy as np

from stream_tracker.astro.elements import BALLISTIC, ELEMENT_COUNT, MEAN_MOTION, ORBIT_SIZE, store_elements
from stream_tracker.astro.ephemeris import sky_table
from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.propagation.numerical import elements_at, has_along_force, propagate_lanes
from stream_tracker.compiled import Array, kernel
from stream_tracker.compiled.digests import package_digest
from stream_tracker.compiled.simd import WIDTH, Lanes, choose, load_lanes, store_lanes
from stream_tracker.compiled.target import target_name

_NUDGES = np.array([1e-11, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-2, 1e-3])
_PER_NUDGE = 1 / _NUDGES
# The entry that each orbit of the bundle has nudged, as a bit. Above the air the last is left out, and eight remain.
_NUDGED = (0, *(1 << entry for entry in range(1, BALLISTIC)), 1 << MEAN_MOTION, 1 << BALLISTIC)
_DEAR_RAD_S = 1e-4  # a slower orbit is propagated sooner than its trajectory is sent
_MOST_HELD, _MOST_KEPT = 2048, 256


class Propagation(msgspec.Struct, frozen=True, eq=False, gc=False):
    """From an orbit vector at `start_epoch` to the `epoch` of a fit, and from there to ascending `times`."""

    start: Array
    start_epoch: float
    epoch: float
    times: Array
    dynamics: Dynamics
    rough: bool = False

    @property
    def sky(self) -> Array:
        times = self.start_epoch, self.epoch, self.times.item(0), self.times.item(-1)
        return sky_table(min(times), max(times))


class Trajectory(msgspec.Struct, frozen=True, gc=False):
    """`key` is a digest of the propagation and of the build that did it. `numbers` mean nothing to another build."""

    key: bytes
    numbers: bytes


_supplied: dict[bytes, bytes] = {}
_kept: dict[bytes, tuple[Array, Array]] = {}
_keeping = threading.Lock()
_recorded: ContextVar[list[Trajectory] | None] = ContextVar("recorded", default=None)


@kernel
def transition(propagated: Array, element: int) -> Lanes:
    """The partials of one element, where the bundle has the elements `propagated`, by the orbit vector at the epoch."""
    nudged = choose(1 << MEAN_MOTION, propagated[element, BALLISTIC], load_lanes(propagated, element, 0))
    nudged = choose(1 << BALLISTIC, propagated[element, ORBIT_SIZE if propagated.shape[1] > WIDTH else 0], nudged)
    return (nudged - propagated[element, 0]) * load_lanes(_PER_NUDGE, 0)


@kernel
def _trajectory(
    sky: Array, dynamics: Array, start: Array, start_epoch: float, epoch: float, times: Array, rough: bool
) -> tuple[Array, Array]:
    orbit, bundle = start.copy(), np.empty((ORBIT_SIZE + 1, ORBIT_SIZE))
    if start_epoch != epoch:
        store_lanes(load_lanes(start, 0), bundle, 0, 0)
        there = propagate_lanes(sky, dynamics, bundle[:1], start_epoch, np.full(1, epoch), rough)
        store_elements(orbit, elements_at(there[0], 0))
    for row in range(ORBIT_SIZE + 1):
        store_lanes(load_lanes(orbit, 0) + choose(_NUDGED[row], load_lanes(_NUDGES, 0), 0.0), bundle, row, 0)
    return orbit, propagate_lanes(
        sky, dynamics, bundle[: ORBIT_SIZE + has_along_force(orbit, dynamics)], epoch, times, rough
    )


def is_dear(orbit: Array) -> bool:
    """Whether the trajectory of an orbit vector is worth asking for."""
    return bool(orbit.item(MEAN_MOTION) > _DEAR_RAD_S)


@cache
def _build() -> bytes:
    """Another build, or another C library, may differ in the last bit."""
    return f"{package_digest()} {target_name()} {platform.libc_ver()}".encode()


def _key(wanted: Propagation) -> bytes:
    fixed = struct.pack("<dd?q", wanted.start_epoch, wanted.epoch, wanted.rough, len(wanted.times))
    parts = fixed, wanted.start.tobytes(), wanted.times.tobytes(), wanted.dynamics.row.tobytes()
    return b"".join(parts)


def _digest(key: bytes) -> bytes:
    return blake2b(_build() + key, digest_size=16).digest()


def trajectory(wanted: Propagation, sky: Array) -> tuple[Array, Array]:
    """The orbit vector at the epoch, and the elements [time, element, orbit] of a bundle with each entry nudged."""
    recorded, key = _recorded.get(), _key(wanted) if is_dear(wanted.start) else b""
    found = _kept.get(key) or (_take_supplied(key, len(wanted.times)) if key and _supplied else None)
    orbit, propagated = found or _trajectory(
        sky, wanted.dynamics.row, wanted.start, wanted.start_epoch, wanted.epoch, wanted.times, wanted.rough
    )
    if key and recorded is None and not wanted.rough:
        _keep(key, orbit, propagated)
    if key and recorded is not None:
        recorded.append(Trajectory(_digest(key), orbit.tobytes() + propagated[:, :, : ORBIT_SIZE + 1].tobytes()))
    return orbit.copy(), propagated


def _take_supplied(key: bytes, count: int) -> tuple[Array, Array] | None:
    packed = _supplied.pop(_digest(key), b"")
    numbers = np.frombuffer(packed, count=len(packed) // 8).copy()
    if len(numbers) - ORBIT_SIZE not in (count * ELEMENT_COUNT * orbits for orbits in (ORBIT_SIZE, ORBIT_SIZE + 1)):
        return None
    return numbers[:ORBIT_SIZE], numbers[ORBIT_SIZE:].reshape(count, ELEMENT_COUNT, -1)


def _keep(key: bytes, orbit: Array, propagated: Array) -> None:
    """A calibration, and the choice of a track's dynamics, come back to the same trajectories."""
    with _keeping:
        _kept[key] = orbit, propagated
        if len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]


@contextmanager
def recording() -> Iterator[list[Trajectory]]:
    """Gives the list that the dear trajectories go into, as this thread works them out."""
    recorded: list[Trajectory] = []
    token = _recorded.set(recorded)
    try:
        yield recorded
    finally:
        _recorded.reset(token)


def answer(wanted: Propagation) -> tuple[Trajectory, ...]:
    """For another process, which takes it by `supply`."""
    if wanted.start.shape != (ORBIT_SIZE,) or wanted.times.ndim != 1 or not len(wanted.times):
        raise ValueError("a propagation needs one orbit vector and a list of times")
    with recording() as recorded:
        trajectory(wanted, wanted.sky)
    return tuple(recorded)


def supply(trajectories: Iterable[Trajectory]) -> None:
    """Each is used once. The oldest of those that no fit has wanted are let go."""
    for one in trajectories:
        _supplied[one.key] = one.numbers
        if len(_supplied) > _MOST_HELD:
            del _supplied[next(iter(_supplied))]
