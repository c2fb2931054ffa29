"""Simulated nights in memory."""

from dataclasses import dataclass, field
from typing import NamedTuple

from stream_tracker.compiled import Array
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Tracklet
from stream_tracker.simulation.bodies import Body
from stream_tracker.simulation.scenario import Scenario


class Truth(NamedTuple):
    """What a tracklet really shows, at its middle image. Clutter has the regime `clutter`, no object and no state."""

    object: str | None
    regime: str
    time: float
    state_gcrf: Array | None


class TrueBurn(NamedTuple):
    object: str
    time: float
    rtn_m_s: tuple[float, float, float]


class TrueBreakup(NamedTuple):
    parent: str
    time: float
    state_gcrf: Array
    fragments: list[Body]


@dataclass(frozen=True)
class Nights:
    """`tracklets` are in order of time, each once; `received` has them in order of upload, with repeats."""

    scenario: Scenario
    tracklets: list[Tracklet]
    received: list[Tracklet]
    truth: dict[str, Truth]  # by tracklet id
    bodies: dict[str, Body]  # by object, fragments included
    burns: list[TrueBurn]
    breakups: list[TrueBreakup]
    prior: list[KnownObject]
    behaviour: dict[str, str] = field(default_factory=dict)  # of the objects that thrust

    @property
    def sites(self) -> list[Site]:
        return [telescope.site for telescope in self.scenario.telescopes]
