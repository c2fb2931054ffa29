"""`Feed`: keeps a picture up to date, and says how its source is doing."""

import secrets
from abc import ABC, abstractmethod

from stream_tracker.dashboard.moment import Moment
from stream_tracker.dashboard.picture import Picture


class Feed(ABC):
    """The picture changes only on the event loop, and `changed` follows before the next `await`."""

    mode: str

    def __init__(self, source: str) -> None:
        self.source = source
        self.picture = Picture()
        self.loading = True
        self.problem: str | None = None
        self.backlog: int | None = None
        self.idle_s = 0.0
        self._start, self._changes = secrets.token_hex(4), 0
        self._moment: tuple[float | None, Moment] | None = None

    @property
    def revision(self) -> str:
        """Differs after every change, and after a restart."""
        return f"{self._start}-{self._changes}"

    def changed(self) -> None:
        self._changes += 1
        self._moment = None

    def moment(self, time: float | None) -> Moment:
        if self._moment is None or self._moment[0] != time:
            self._moment = time, Moment(self.picture, time, self.idle_s, self.backlog)
        return self._moment[1]

    @abstractmethod
    async def follow(self) -> None:
        """Run until cancelled. A fault of the source goes into `problem`, and is retried."""
