"""`Feed`: keeps a view model up to date, and says how its source is doing."""

import secrets
from abc import ABC, abstractmethod

from stream_tracker.dashboard.snapshot import Snapshot
from stream_tracker.dashboard.view_model import ViewModel
from stream_tracker.formats.errors import InputError
from stream_tracker.messages.corrections import Edit
from stream_tracker.messages.events import AnyEvent


class Feed(ABC):
    """The view model changes only on the event loop, and `changed` follows before the next `await`."""

    mode: str

    def __init__(self, source: str) -> None:
        self.source = source
        self.view_model = ViewModel()
        self.loading = True
        self.problem: str | None = None
        self.backlog: int | None = None
        self.idle_s = 0.0
        self._start, self._changes = secrets.token_hex(4), 0
        self._snapshot: tuple[float | None, Snapshot] | None = None

    @property
    def revision(self) -> str:
        """Differs after every change, and after a restart."""
        return f"{self._start}-{self._changes}"

    def changed(self) -> None:
        self._changes += 1
        self._snapshot = None

    def snapshot(self, time: float | None) -> Snapshot:
        if self._snapshot is None or self._snapshot[0] != time:
            self._snapshot = time, Snapshot(self.view_model, time, self.idle_s, self.backlog)
        return self._snapshot[1]

    async def edit(self, edit: Edit, reason: str | None) -> list[AnyEvent]:
        """Correct the source, which `follow` then sees. Raises `InputError` with the cause of a refusal."""
        raise InputError("this source cannot be edited")

    @abstractmethod
    async def follow(self) -> None:
        """Run until cancelled. A fault of the source goes into `problem`, and is retried."""
