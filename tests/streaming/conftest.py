from types import SimpleNamespace

import pytest

from stream_tracker.simulation import simulate, write_nights
from tests.streaming.harness import LocalBroker, Service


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


@pytest.fixture
def service_at(kafka, small_nights, tmp_path):
    """Makes a service on the state folder of that name."""
    return lambda name, *options, **more: Service(kafka, small_nights.sites, tmp_path / name, *options, **more)


@pytest.fixture
def catalog_at(service_at):
    """The same for catalogues alone. Intake and a linker run throughout."""
    with service_at("workers", "--role", "intake"), service_at("workers", "--role", "linker"):
        yield lambda name, *options, **more: service_at(name, "--role", "catalog", *options, **more)
