"""Several workers in a group, and more input than they can take."""

import signal
from contextlib import ExitStack

import msgspec
from aiokafka.admin import NewPartitions

from stream_tracker.streaming.config import ServiceConfig
from tests.streaming.audit import audit
from tests.streaming.harness import LocalBroker, Service, http_get

# Else the leader of so small a sky would do its own searches.
THROUGH_LINKERS = "--max-lead", ServiceConfig.max_lead


def test_workers_share_their_work_and_one_takes_over_from_another(small_nights, tmp_path):
    tracklets, half = small_nights.tracklets, len(small_nights.tracklets) // 2
    with ExitStack() as running:
        kafka = running.enter_context(LocalBroker(tmp_path))

        def start(role):
            service = Service(kafka, small_nights.sites, tmp_path / "state", "--role", role, *THROUGH_LINKERS)
            return running.enter_context(service)

        catalog, intakes, linkers = (
            start("catalog"),
            [start("intake"), start("intake")],
            [start("linker"), start("linker")],
        )
        for service in (catalog, *intakes, *linkers):
            service.wait_ready()
        catalog.wait_until(lambda: [one.metric("search_partitions") for one in linkers] == [3, 3], "the rebalance")
        kafka.send(tracklets[:half])
        catalog.wait_taken(half)
        shares = [one.metric("searches_total") for one in linkers]
        assert min(shares) > 0.4 * sum(shares)

        kafka.send(tracklets[half:])
        for service in (linkers[0], intakes[0]):
            service.end(signal.SIGKILL)
        catalog.wait_taken(len(tracklets))
        catalog.wait_until(lambda: linkers[1].metric("search_partitions") == 6, "the takeover")
        assert linkers[1].metric("searches_total") > shares[1]
        assert catalog.end() == 0
        audit(kafka, kafka.collect(tmp_path / "out", idle=0), small_nights.ids)


def test_linkers_find_partitions_that_are_added_to_the_searches(kafka, catalog_at, small_nights):
    with catalog_at("state", *THROUGH_LINKERS) as catalog:
        kafka.send(small_nights.tracklets[:50])
        catalog.wait_taken(50)
        kafka.administer(lambda admin: admin.create_partitions({kafka.broker.name("searches"): NewPartitions(12)}))
        assert catalog.end() == 0
        catalog.start().wait_ready()
        kafka.send(small_nights.tracklets[50:150])
        catalog.wait_taken(150)
        assert "asking again" not in catalog.log


def test_under_overload_the_backlog_stays_in_kafka(kafka, small_nights, tmp_path):
    """With no linker at all, the catalogue can take nothing past its lead."""
    site = small_nights.tracklets[0].site
    originals = [tracklet for tracklet in small_nights.tracklets if tracklet.site == site]
    flood = [msgspec.structs.replace(originals[i % len(originals)], tracklet_id=f"t{i}") for i in range(6000)]
    with (
        Service(kafka, small_nights.sites, tmp_path / "state", "--role", "intake") as intake,
        Service(kafka, small_nights.sites, tmp_path / "state", "--role", "catalog", *THROUGH_LINKERS) as catalog,
    ):
        kafka.send(flood)
        intake.wait_until(lambda: intake.metric("intake_accepted_total") == len(flood), "intake")
        catalog.wait_until(lambda: "waiting for a linker" in http_get(catalog.port, "/readyz")[1], "the stall")
        metric = catalog.metrics()
    assert metric("tracklets_total") == ServiceConfig.max_lead
    assert metric("lag_messages") == len(flood) - ServiceConfig.max_lead
    assert metric("ready") == 0
    assert metric("held_messages") < 2500
