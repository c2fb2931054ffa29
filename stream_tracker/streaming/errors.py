"""Why the service, or one of its roles, ends."""

from stream_tracker.formats.errors import InputError


class RefusedError(InputError):
    """Going on would be unsafe or impossible. The message says why, and what to do."""


class LoginError(RefusedError):
    """The broker answers, and does not accept the user or is not trusted. Waiting does not help."""


class TooFewBrokersError(RefusedError):
    """Topics cannot be created with their replicas until more brokers have started."""


class UnsavedError(Exception):
    """A role could not save its state when it had to."""


class FencedError(Exception):
    """Another catalogue instance has taken over the journal."""

    def __init__(self) -> None:
        super().__init__("fenced: another catalogue instance has taken over the journal, so this one stops")


class StartAgainError(Exception):
    """What a role holds in memory can no longer be trusted; its checkpoint and the topics can."""
