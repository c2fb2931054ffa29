"""What happened, in order. Times are UTC on the observation clock."""

from collections.abc import Iterable
from typing import Literal

import msgspec


class Event(msgspec.Struct, frozen=True, kw_only=True, tag_field="type", gc=False):
    """`event_id` counts from 1, and the same input always gives the same ids."""

    event_id: int
    time: str

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)


class TrackletUncorrelated(Event, frozen=True, tag="tracklet_uncorrelated"):
    """No track took the tracklet, or its track gave it back."""

    tracklet_id: str
    site: str
    given_back_by: str | None = None


class TrackletRepeated(Event, frozen=True, omit_defaults=True, tag="tracklet_repeated"):
    """The id was seen before, or the images under the id `same_as`. The first stands, even where this one `differs`."""

    tracklet_id: str
    site: str
    differs: bool
    same_as: str | None = None


class TrackTentative(Event, frozen=True, tag="track_tentative"):
    """Tracklets probably belong together, but do not yet prove an orbit."""

    track_id: str
    tracklet_ids: tuple[str, ...]
    probability: float


class TrackConfirmed(Event, frozen=True, tag="track_confirmed"):
    track_id: str
    tracklet_ids: tuple[str, ...]
    name: str | None = None
    number: int | None = None


class TrackUpdated(Event, frozen=True, tag="track_updated"):
    """A confirmed track took a tracklet, on its arrival or later."""

    track_id: str
    tracklet_id: str
    site: str


class TrackMerged(Event, frozen=True, tag="track_merged"):
    track_id: str
    survivor_id: str


class TrackDissolved(Event, frozen=True, tag="track_dissolved"):
    """A tentative track was dropped, or a confirmed one proved false. Its id is not used again."""

    track_id: str
    was_confirmed: bool


class TrackLost(Event, frozen=True, tag="track_lost"):
    track_id: str
    last_seen: str


class TrackFound(Event, frozen=True, tag="track_found"):
    """A lost track is confirmed again."""

    track_id: str


class Manoeuvre(Event, frozen=True, tag="manoeuvre"):
    """A burn between two times. The delta-v is radial, along the track and normal to the orbit."""

    track_id: str
    window_start: str
    window_end: str
    delta_v_m_s: float
    delta_v_rtn_m_s: tuple[float, float, float]


class ManoeuvreWithdrawn(Event, frozen=True, tag="manoeuvre_withdrawn"):
    """The burn with this window did not happen: a site's fault, thrust, later tracklets or a correction say so."""

    track_id: str
    window_start: str
    window_end: str
    reason: Literal["site_fault", "thrust", "later_tracklets", "correction"]


class Thrust(Event, frozen=True, tag="thrust"):
    """A lasting acceleration: `steady` along the track and positive upwards, or `intermittent`, as in station-keeping.

    `noise_rtn_m_s` is the delta-v in a day that the track's covariance allows beyond the steady part.
    """

    track_id: str
    kind: Literal["steady", "intermittent"]
    along_track_m_s2: float
    sigma_m_s2: float
    noise_rtn_m_s: tuple[float, float, float]


BiasCause = Literal["angle_offset", "clock_error", "clock_error_or_ra_offset", "wrong_angles_setting", "noise", "none"]


class SiteBias(Event, frozen=True, tag="site_bias"):
    """A site's errors, as reported minus true; they are corrected from now on. `none` withdraws a finding.

    A fault that has not always been there has a `start`. With `none` and an `end`, it is over, and stays corrected.
    """

    site: str
    cause: BiasCause
    message: str
    offset_east_arcsec: float
    offset_north_arcsec: float
    clock_error_s: float
    noise_arcsec: float
    start: str | None = None
    end: str | None = None


class BreakupSuspected(Event, frozen=True, tag="breakup_suspected"):
    """Tracklets look like fragments, but not yet surely. A `breakup_detected` or a `breakup_withdrawn` ends it.

    `origin_state` is the parent's at `event_time`: GCRF, km and km/s. `delta_v_m_s` is the median that is expected.
    """

    suspicion_id: str
    parent_track_id: str | None
    event_time: str
    event_time_sigma_s: float
    tracklet_ids: tuple[str, ...]
    log10_odds: float
    origin_state: tuple[float, float, float, float, float, float]
    delta_v_m_s: float


class BreakupWithdrawn(Event, frozen=True, tag="breakup_withdrawn"):
    """A suspicion has ended. With `same_breakup`, a cloud has been detected under another suspicion's id."""

    suspicion_id: str
    parent_track_id: str | None
    reason: Literal["parent_seen", "no_more_fragments", "same_breakup"]


class BreakupDetected(Event, frozen=True, tag="breakup_detected"):
    """`suspicion_id` names the suspicion that it bears out, if there was one."""

    cluster_id: str
    parent_track_id: str | None
    event_time: str
    event_time_sigma_s: float
    suspicion_id: str | None = None


class ClusterUpdated(Event, frozen=True, tag="cluster_updated"):
    cluster_id: str
    estimated_count: float
    parent_track_id: str | None = None


class Corrected(Event, frozen=True, kw_only=True):
    """An operator's doing. A live correction has an id, by which its sender knows the answer."""

    reason: str | None = None
    correction_id: str | None = None


class TrackletCorrected(Corrected, frozen=True, kw_only=True):
    """`track_id` is the confirmed track that it was in."""

    tracklet_id: str
    site: str
    track_id: str | None = None


class TrackletReplaced(TrackletCorrected, frozen=True, tag="tracklet_replaced"):
    """A new version stands in place of the earlier one."""


class TrackletRetracted(TrackletCorrected, frozen=True, tag="tracklet_retracted"):
    """The tracklet is no longer used."""


class TrackletDetached(TrackletCorrected, frozen=True, tag="tracklet_detached"):
    """The tracklet has left its track, and will not join it again."""


class MergeOrdered(Corrected, frozen=True, kw_only=True, tag="merge_ordered"):
    """A `track_merged` follows. It is `forced` if no one orbit fits both."""

    track_id: str
    survivor_id: str
    forced: bool


class TrackNamed(Corrected, frozen=True, kw_only=True, tag="track_named"):
    """With no `name`, the track has that of the prior catalogue again."""

    track_id: str
    name: str | None


class CorrectionRefused(Event, frozen=True, tag="correction_refused"):
    """Nothing has changed."""

    message: str
    correction_id: str | None = None


AnyEvent = (
    TrackletUncorrelated
    | TrackletRepeated
    | TrackTentative
    | TrackConfirmed
    | TrackUpdated
    | TrackMerged
    | TrackDissolved
    | TrackLost
    | TrackFound
    | Manoeuvre
    | ManoeuvreWithdrawn
    | Thrust
    | SiteBias
    | BreakupSuspected
    | BreakupWithdrawn
    | BreakupDetected
    | ClusterUpdated
    | TrackletReplaced
    | TrackletRetracted
    | TrackletDetached
    | MergeOrdered
    | TrackNamed
    | CorrectionRefused
)


def standing_suspicions(events: Iterable[Event]) -> list[BreakupSuspected]:
    """Those that no later one of these events has ended."""
    standing: dict[str | None, BreakupSuspected] = {}
    told = (event for event in events if isinstance(event, BreakupSuspected | BreakupDetected | BreakupWithdrawn))
    for event in sorted(told, key=lambda event: event.event_id):
        if isinstance(event, BreakupSuspected):
            standing[event.suspicion_id] = event
        else:
            standing.pop(event.suspicion_id, None)
    return list(standing.values())
