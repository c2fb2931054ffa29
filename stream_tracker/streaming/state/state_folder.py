"""The state folder: a locked place in it for each role."""

import fcntl
import hashlib
import itertools
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stream_tracker.streaming.config import Role, ServiceConfig
from stream_tracker.streaming.errors import RefusedError


def _places(state: Path, role: Role, standby: bool) -> Iterator[Path]:
    # A standby leaves the leader's place free, unless it carries on from a leader that ran here before it.
    if role == "catalog" and (not standby or (any(state.glob("catalog/*")) and not (state / "standby-0").exists())):
        yield state / role
    if role != "catalog" or standby:
        yield from (state / f"{'standby' if role == 'catalog' else role}-{slot}" for slot in itertools.count())


@contextmanager
def claim_folder(state: Path, role: Role, standby: bool = False) -> Iterator[Path]:
    """Workers that share a state folder each take the first free place. A lock dies with its process."""
    for folder in _places(state, role, standby):
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            continue
        else:
            yield folder
            return
        finally:
            os.close(descriptor)
    raise RefusedError(f"another catalogue instance is running on {state}; stop it first, or give --standby")


def member_name(config: ServiceConfig, folder: Path) -> str:
    """The same at every start, so that the new process replaces the dead one in its group at once."""
    if config.name:
        return f"{config.name}-{folder.name}"
    place = hashlib.sha256(os.fsencode(socket.gethostname() + str(folder.resolve()))).hexdigest()[:12]
    return f"{folder.name}-{place}"
