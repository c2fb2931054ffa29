"""Keeps the catalogue that a fresh start would overwrite."""

import os
import shutil
import warnings
from itertools import count
from pathlib import Path

from stream_tracker.formats.errors import InputWarning
from stream_tracker.formats.output import layout
from stream_tracker.formats.store.durable import sync


def keep_beside(folder: Path) -> None:
    """As `NAME.earlier-1`, or the next free number; inside the folder if nothing can be made beside it."""
    whole = Path(os.path.abspath(folder))
    try:
        kept = _new_folder(whole.parent, whole.name + ".")
    except OSError:
        kept = _new_folder(whole, "")
    for name in reversed(layout.FILES):  # the manifest last: it says that the folder is whole
        if (path := folder / name).is_file():
            try:
                os.link(path, kept / name)  # a run never writes into a file that is in place
            except OSError:
                shutil.copyfile(path, kept / name)
                sync(kept / name)
    sync(kept)
    sync(kept.parent)
    warnings.warn(
        f"{folder} held a catalogue, and this run started afresh. The earlier one is kept in {kept}; "
        "give --resume to extend a catalogue",
        InputWarning,
        stacklevel=2,
    )


def _new_folder(parent: Path, stem: str) -> Path:
    path = next(path for number in count(1) if not os.path.lexists(path := parent / f"{stem}earlier-{number}"))
    path.mkdir()
    return path
