"""Why the service, or one of its roles, ends."""

from stream_tracker.formats.errors import InputError


class RefusedError(InputError):
    """Going on would be unsafe or impossible. The message says why, and what to do."""


class FencedError(Exception):
    """Another catalogue instance has taken over the journal."""

    def __init__(self) -> None:
        super().__init__("fenced: another catalogue instance has taken over the journal, so this one stops")


class StartAgainError(Exception):
    """What a role holds in memory can no longer be trusted; its checkpoint and the topics can."""
