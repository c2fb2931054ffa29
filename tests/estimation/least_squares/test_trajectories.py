import numpy as np
import pytest
from msgspec.structs import replace

from stream_tracker.astro.elements import Keplerian, elements_from_keplerian, orbit_vector
from stream_tracker.astro.forces.dynamics import Dynamics
from stream_tracker.astro.time import parse_utc
from stream_tracker.estimation.least_squares import trajectories
from stream_tracker.estimation.least_squares.trajectories import Propagation, Trajectory, answer, supply, trajectory
from stream_tracker.messages.codec import decode, encode

NOW = parse_utc("2024-03-20T00:00Z")
LOW = orbit_vector(elements_from_keplerian(Keplerian(6900, 0.002, 0.9, 1, 2, 3)), 0.02, 0.02)
WANTED = Propagation(LOW, NOW, NOW + 600, NOW - np.array([9e4, 3e4, 10.0]), Dynamics())


@pytest.fixture
def computed(monkeypatch):
    """Counts the trajectories that this process works out, if it keeps none."""
    own, calls = trajectories._trajectory, []
    monkeypatch.setattr(trajectories, "_supplied", {})
    monkeypatch.setattr(trajectories, "_kept", {})
    monkeypatch.setattr(trajectories, "_MOST_KEPT", 0)
    monkeypatch.setattr(trajectories, "_trajectory", lambda *arguments: calls.append(1) or own(*arguments))
    return calls


def test_an_answer_that_has_been_through_json_stands_in_once_for_the_same_numbers(computed):
    supply(decode(encode(answer(decode(encode(WANTED), Propagation))), list[Trajectory]))
    supplied = trajectory(WANTED, WANTED.sky)
    assert len(computed) == 1
    own = trajectory(WANTED, WANTED.sky)
    assert len(computed) == 2
    assert np.array_equal(supplied[0], own[0])
    assert np.array_equal(supplied[1], own[1][:, :, :9])


@pytest.mark.parametrize(
    "change",
    [
        {"start": np.nextafter(LOW, 9)},
        {"start_epoch": NOW + 1e-6},
        {"epoch": NOW},
        {"times": WANTED.times[1:]},
        {"dynamics": Dynamics(degree=8)},
        {"rough": True},
    ],
    ids=lambda change: next(iter(change)),
)
def test_the_answer_to_another_request_is_not_used(computed, change):
    supply(answer(replace(WANTED, **change)))
    trajectory(WANTED, WANTED.sky)
    assert len(computed) == 2


def test_an_answer_of_another_build_or_of_the_wrong_length_is_not_used(computed, monkeypatch):
    (good,) = answer(WANTED)
    supply([Trajectory(good.key, good.numbers[:-11])])
    trajectory(WANTED, WANTED.sky)
    supply([good])
    monkeypatch.setattr(trajectories, "_build", lambda: b"another")
    trajectory(WANTED, WANTED.sky)
    assert len(computed) == 3


def test_the_latest_trajectories_are_kept_and_the_oldest_let_go(computed, monkeypatch):
    monkeypatch.setattr(trajectories, "_MOST_KEPT", 2)
    first = trajectory(WANTED, WANTED.sky)
    expected = first[0].copy()
    first[0][:] = 0.0  # a caller's orbit vector is its own
    assert np.array_equal(trajectory(WANTED, WANTED.sky)[0], expected)
    assert len(computed) == 1
    for later in (1.0, 2.0):
        trajectory(replace(WANTED, epoch=NOW + later), WANTED.sky)
    trajectory(WANTED, WANTED.sky)
    assert len(computed) == 4
