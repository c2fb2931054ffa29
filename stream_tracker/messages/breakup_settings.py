"""The `[breakups]` table of the settings."""

from typing import Annotated, Literal

import msgspec

Similarity = Literal["bhattacharyya", "kullback_leibler", "foerstner", "hellinger", "frobenius", "compound"]


class BreakupSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    # When off, nothing is noticed and no cloud is updated; the linker still finds fragments as ordinary objects.
    enabled: bool = True
    # The likelihood ratio of "one origin" against "unrelated objects" that raises the alarm. Without a breakup it comes
    # up at most once in that many hours of one track: for a thousand tracks, once a century.
    alarm_odds: Annotated[float, msgspec.Meta(ge=1e3, le=1e100)] = 1e9
    # Sets the odds for `breakup_suspected`, so that unrelated objects give no more, whatever the size of the catalogue.
    false_suspicions_per_year: Annotated[float, msgspec.Meta(ge=1e-6, le=1e4)] = 4.0
    # Fewer distinct objects raise no alarm, whatever the odds: a launch or a deployment leaves that many.
    min_fragments: Annotated[int, msgspec.Meta(ge=3, le=100)] = 4
    # The median delta-v that is expected, as in NASA's model of an explosion. Each cloud then measures its own.
    typical_kick_m_s: Annotated[float, msgspec.Meta(ge=5, le=500)] = 45.0
    # How far back a breakup is looked for. Later, its fragments have spread too far to stand out.
    look_back_hours: Annotated[float, msgspec.Meta(ge=1, le=120)] = 48.0
    # A cloud that has news is published this often, and whenever its count has changed by a tenth.
    update_minutes: Annotated[float, msgspec.Meta(ge=1, le=1440)] = 60.0
    # After this long a cloud takes no more tracklets, since one tracklet no longer tells a fragment from a stranger.
    follow_days: Annotated[float, msgspec.Meta(ge=1, le=60)] = 15.0
    # What weights the extent's particles: the likelihood of the angles, or one of Binz's (2019, 5.4.1) measures.
    similarity: Literal["likelihood"] | Similarity = "likelihood"
    # Particles of the extent's filter; the cost of an update grows in proportion.
    particles: Annotated[int, msgspec.Meta(ge=100, le=100_000)] = 500
    # Fragments further from the centroid than this many extents are left out of it. They still count as fragments.
    gate: Annotated[float, msgspec.Meta(ge=1, le=10)] = 1.5
