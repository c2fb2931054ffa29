"""What an operator may order the catalogue to do."""

import msgspec

from stream_tracker.observations.tracklet import Tracklet

MAX_NAME_LENGTH = 100
MAX_REASON_LENGTH = 500


class Order(msgspec.Struct, frozen=True, tag_field="type", forbid_unknown_fields=True):
    pass


class Retract(Order, frozen=True, tag="retract"):
    """These tracklets are not to be used."""

    tracklet_ids: tuple[str, ...]


class RetractSpan(Order, frozen=True, tag="retract_span"):
    """The same for all of a site's tracklets whose middles lie from `start` until before `end` (UTC)."""

    site: str
    start: str
    end: str


class Detach(Order, frozen=True, tag="detach"):
    """These tracklets are not of their tracks' objects. They may join any other track."""

    tracklet_ids: tuple[str, ...]


class Merge(Order, frozen=True, tag="merge"):
    """Two tracks are one object. With `force`, even if no orbit fits both."""

    track_id: str
    other_id: str
    force: bool = False


class Name(Order, frozen=True, tag="name"):
    """An empty name gives the track back the one from the prior catalogue."""

    track_id: str
    name: str


class Replace(Order, frozen=True, tag="replace"):
    """New versions of tracklets that the catalogue has taken."""

    tracklets: tuple[Tracklet, ...]


Edit = Retract | RetractSpan | Detach | Merge | Name


class Correction(msgspec.Struct, frozen=True, eq=False, tag_field="type", tag="correction"):
    """An order, with all that it takes to carry it out. Its events repeat `reason` and `correction_id`.

    The catalogue forgets settled tracklets, so `recalled` brings those of the tracks concerned. With `spares_sites`,
    so little of any night is retracted that what was measured of its site stands. `newest_members` gives a tracklet of
    each track that is named, by which it is found if a rebuild has given it another id.
    """

    order: Retract | Detach | Merge | Name | Replace
    reason: str | None = None
    recalled: tuple[Tracklet, ...] = ()
    spares_sites: bool = False
    newest_members: dict[str, str] = {}
    correction_id: str | None = None
