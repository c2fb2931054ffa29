"""`stream-tracker demo`."""

from pathlib import Path

from stream_tracker.cli import options
from stream_tracker.cli.printing import print_summary, progress_bar, say

_PACKAGE = Path(__file__).resolve().parents[2]


def _bundled_nights() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    installed = _PACKAGE / "replay_data"
    return installed if installed.is_dir() else _PACKAGE.parent / "replay_data"


def demo(out: options.OutFolder = Path("demo-output")) -> None:
    """Replay the bundled nights, in which a satellite breaks up."""
    say("Replaying simulated nights of a survey of the geostationary belt, in which one satellite breaks up.")
    from stream_tracker.replay.run import replay

    nights = _bundled_nights()
    with progress_bar("Tracking") as progress:
        summary = replay(nights / "observations.csv", nights / "sites.csv", out, progress=progress)
    print_summary(summary, out)
