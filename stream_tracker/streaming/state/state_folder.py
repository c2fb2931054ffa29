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


@contextmanager
def claim_folder(state: Path, role: Role) -> Iterator[Path]:
    """Intakes and linkers that share a state folder each take the first free place. A lock dies with its process."""
    for slot in itertools.count():
        folder = state / (role if role == "catalog" else f"{role}-{slot}")
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if role == "catalog":
                raise RefusedError(f"another catalogue instance is running on {state}; stop it first") from None
        else:
            yield folder
            return
        finally:
            os.close(descriptor)


def member_name(config: ServiceConfig, folder: Path) -> str:
    """The same at every start, so that the new process replaces the dead one in its group at once."""
    if config.name:
        return f"{config.name}-{folder.name}"
    if config.role is None:
        # Only one instance can run every role, since only one can run the catalogue.
        return "all-roles"
    place = hashlib.sha256(os.fsencode(socket.gethostname() + str(folder.resolve()))).hexdigest()[:12]
    return f"{folder.name}-{place}"
