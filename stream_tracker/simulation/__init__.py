"""A seeded virtual observatory that makes nights with known truth."""

from stream_tracker.simulation.named import SCENARIOS, named_scenario
from stream_tracker.simulation.nights import Nights, Truth
from stream_tracker.simulation.observatory import simulate
from stream_tracker.simulation.scenario import Breakup, Scenario, Telescope
from stream_tracker.simulation.writing import write_nights

__all__ = [
    "SCENARIOS",
    "Breakup",
    "Nights",
    "Scenario",
    "Telescope",
    "Truth",
    "named_scenario",
    "simulate",
    "write_nights",
]
