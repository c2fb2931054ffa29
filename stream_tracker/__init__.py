"""Links telescope tracklets of satellites and debris into a catalogue.

The names in `__all__` are the public API. Each is imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stream_tracker.version import __version__

if TYPE_CHECKING:
    from stream_tracker.formats.errors import InputError, InputWarning
    from stream_tracker.formats.input.observations import read_observations, read_tracklets
    from stream_tracker.formats.input.options import ReadOptions
    from stream_tracker.formats.input.settings import load_settings
    from stream_tracker.formats.input.sites import load_sites
    from stream_tracker.formats.input.space_weather import load_space_weather
    from stream_tracker.formats.output.folder import OutputFolder
    from stream_tracker.messages.events import Event
    from stream_tracker.messages.raw import RawImage, RawTracklet
    from stream_tracker.messages.records import Assignment, TrackRecord
    from stream_tracker.messages.settings import Settings
    from stream_tracker.observations.site import Site
    from stream_tracker.observations.tracklet import Tracklet, UnusableTrackletError
    from stream_tracker.planning.notebook.commands import export, predict
    from stream_tracker.planning.notebook.tables import open_folder
    from stream_tracker.replay.run import replay as replay_files
    from stream_tracker.tracker.tracker import Tracker

__all__ = [
    "Assignment",
    "Event",
    "InputError",
    "InputWarning",
    "OutputFolder",
    "RawImage",
    "RawTracklet",
    "ReadOptions",
    "Settings",
    "Site",
    "TrackRecord",
    "Tracker",
    "Tracklet",
    "UnusableTrackletError",
    "__version__",
    "export",
    "load_settings",
    "load_sites",
    "load_space_weather",
    "open_folder",
    "predict",
    "read_observations",
    "read_tracklets",
    "replay_files",
]

_HOMES = {
    "Assignment": "messages.records",
    "Event": "messages.events",
    "InputError": "formats.errors",
    "InputWarning": "formats.errors",
    "OutputFolder": "formats.output.folder",
    "RawImage": "messages.raw",
    "RawTracklet": "messages.raw",
    "ReadOptions": "formats.input.options",
    "Settings": "messages.settings",
    "Site": "observations.site",
    "TrackRecord": "messages.records",
    "Tracker": "tracker.tracker",
    "Tracklet": "observations.tracklet",
    "UnusableTrackletError": "observations.tracklet",
    "export": "planning.notebook.commands",
    "load_settings": "formats.input.settings",
    "load_sites": "formats.input.sites",
    "load_space_weather": "formats.input.space_weather",
    "open_folder": "planning.notebook.tables",
    "predict": "planning.notebook.commands",
    "read_observations": "formats.input.observations",
    "read_tracklets": "formats.input.observations",
    "replay_files": "replay.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    # `replay` itself is the name of a subpackage.
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), "replay" if name == "replay_files" else name)


def __dir__() -> list[str]:
    return __all__
