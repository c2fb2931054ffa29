"""How a question is refused."""

from stream_tracker.formats.errors import InputError


class PlanningError(InputError):
    """A question that cannot be answered as it was asked; the message says why."""
