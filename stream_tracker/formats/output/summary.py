"""`summary.json`, and the manifest that marks an output folder."""

import msgspec

from stream_tracker.messages.records import FitQuality
from stream_tracker.messages.settings import Settings


class Manifest(msgspec.Struct, frozen=True):
    format: str
    format_version: int
    written_by: str


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    """`counts` are of tracklets by status, and `tracks` of tracks by status, over all that the folder holds.

    The last four fields are of the latest run alone; its rate is per second of wall time.
    """

    version: str
    counts: dict[str, int]
    tracks: dict[str, int]
    clusters: int
    events: dict[str, int]
    rejected_records: int
    rejected_reasons: dict[str, int]
    site_findings: dict[str, str]
    fit: FitQuality = FitQuality()
    settings: Settings
    tracklets_taken: int
    seconds: float
    cpu_seconds: float
    tracklets_per_second: float
