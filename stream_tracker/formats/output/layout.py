"""The names of the files in an output folder."""

from pathlib import Path

FORMAT = "stream-tracker-output"
FORMAT_VERSION = 1

ASSIGNMENTS = "assignments.csv"
CATALOG = "catalog.jsonl"
EVENTS = "events.jsonl"
CLUSTERS = "clusters.jsonl"
REJECTED = "rejected.jsonl"
SITES = "sites.jsonl"
SUMMARY = "summary.json"
TRACKLETS = "tracklets.store"
TRACKLET_INDEX = "tracklets.index"
CHECKPOINT = "tracker.checkpoint"
MANIFEST = "stream-tracker.json"
FILES = (
    MANIFEST,
    ASSIGNMENTS,
    CATALOG,
    EVENTS,
    CLUSTERS,
    REJECTED,
    SITES,
    TRACKLETS,
    TRACKLET_INDEX,
    CHECKPOINT,
    SUMMARY,
)

# A run writes into the first, renames it to the second once it is whole, and then moves the files up.
BEING_WRITTEN = ".stream-tracker-writing"
WRITTEN = ".stream-tracker-written"


def file_in(folder: Path, name: str) -> Path:
    """The newest whole version of a file, also after a crash in the midst of the move."""
    waiting = folder / WRITTEN / name
    return waiting if waiting.exists() else folder / name


def is_output_folder(folder: Path) -> bool:
    return file_in(folder, MANIFEST).is_file()
