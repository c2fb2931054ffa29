"""The `[breakups]` table of the settings."""

from typing import Annotated, Literal

import msgspec

Similarity = Literal["bhattacharyya", "kullback_leibler", "foerstner", "hellinger", "frobenius", "compound"]


class BreakupSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    # When off, nothing is noticed and no cloud is updated; the linker still finds fragments as ordinary objects.
    enabled: bool = True
    # The likelihood ratio of "one origin" against "unrelated objects" that raises the alarm. Every track and hour is a
    # chance for a coincidence, and a year holds about ten million of those.
    alarm_odds: Annotated[float, msgspec.Meta(ge=1e3, le=1e100)] = 1e9
    # Fewer distinct objects raise no alarm, whatever the odds: a launch or a deployment leaves that many.
    min_fragments: Annotated[int, msgspec.Meta(ge=3, le=100)] = 4
    # The median delta-v that is expected, as in NASA's model of an explosion. Each cloud then measures its own.
    typical_kick_m_s: Annotated[float, msgspec.Meta(ge=5, le=500)] = 45.0
    # How far back a breakup is looked for. Later, its fragments have spread too far to stand out.
    look_back_hours: Annotated[float, msgspec.Meta(ge=1, le=120)] = 48.0
    # A cloud that has news is published this often, and whenever its count has grown by a tenth.
    update_minutes: Annotated[float, msgspec.Meta(ge=1, le=1440)] = 60.0
    # After this long a cloud takes no more tracklets, since one tracklet no longer tells a fragment from a stranger.
    follow_days: Annotated[float, msgspec.Meta(ge=1, le=60)] = 15.0
    # How the extent's particles are weighted. The last two depend on the units, and do poorly (Binz 2019, 5.4.3).
    similarity: Similarity = "bhattacharyya"
    # Particles of the extent's filter; the cost of an update grows in proportion.
    particles: Annotated[int, msgspec.Meta(ge=100, le=100_000)] = 500
    # Fragments further from the centroid than this many extents are left out of it. They still count as fragments.
    gate: Annotated[float, msgspec.Meta(ge=1, le=10)] = 1.5
