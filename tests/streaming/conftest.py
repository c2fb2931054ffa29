from types import SimpleNamespace

import pytest

from stream_tracker.simulation import simulate, write_nights
from tests.streaming.harness import LocalBroker


@pytest.fixture(scope="session")
def small_nights(tmp_path_factory):
    """A few hundred simulated tracklets from three sites."""
    nights, folder = simulate("geo-small", objects=50, seed=5), tmp_path_factory.mktemp("nights")
    write_nights(nights, folder)
    ids = [tracklet.tracklet_id for tracklet in nights.tracklets]
    return SimpleNamespace(folder=folder, sites=folder / "sites.csv", tracklets=nights.tracklets, ids=ids)


@pytest.fixture
def kafka(tmp_path):
    with LocalBroker(tmp_path) as broker:
        yield broker
