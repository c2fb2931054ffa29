"""How input is refused."""

from os import PathLike


class InputError(ValueError):
    """Input that cannot be used at all. The message gives the file, the line and the cause."""

    def __init__(self, cause: str, source: str | PathLike[str] | None = None, line: int | None = None) -> None:
        self.cause, self.source, self.line = cause, None if source is None else str(source), line
        place = "" if source is None else f"{source}: " if line is None else f"{source}:{line}: "
        super().__init__(place + cause)


class AmbiguousInputError(InputError):
    """Input that can be read in two ways. The message names the flag that settles it."""


class InputWarning(UserWarning):
    """Input was read on an assumption, or a part of it was left out."""


def quoted(text: str) -> str:
    """A user's text, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
