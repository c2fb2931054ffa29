"""Leaders that die, hang, are cut off or meet a rival. `benchmarks.failover` times the same."""

import signal
from contextlib import ExitStack

from stream_tracker.streaming.config import ServiceConfig
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.state.state_folder import claim_folder, member_name
from tests.streaming.audit import finish, writers
from tests.streaming.cluster import Link
from tests.streaming.harness import LocalBroker, Service


def test_standbys_take_over_from_leaders_that_hang_die_and_stop(kafka, catalog_at, small_nights, tmp_path):
    tracklets = small_nights.tracklets
    with catalog_at("first") as first, ExitStack() as running:
        first.wait_ready()
        standbys = [running.enter_context(catalog_at(name, "--standby")) for name in ("first", "second")]
        kafka.send(tracklets[:100])
        for standby in standbys:
            standby.wait_ready().wait_taken(100)
        assert [one.metric("leader") for one in (first, *standbys)] == [1, 0, 0]

        kafka.send(tracklets[100:150])
        first.freeze("catalog")
        kafka.send(tracklets[150:200])
        (second,) = first.wait_until(lambda: [one for one in standbys if one.metric("leader")], "a new leader")
        (third,) = (one for one in standbys if one is not second)
        second.wait_taken(200)
        written = kafka.settled_ends()
        first.thaw()
        assert first.wait() == 3
        assert "fenced" in first.log
        assert kafka.settled_ends() == written, "the old leader wrote after it woke"

        kafka.send(tracklets[200:300])
        second.end(signal.SIGKILL)
        third.wait_leading().wait_taken(300)
        second.start().wait_ready()
        assert second.metric("leader") == 0
        assert third.end() == 0
        kafka.send(tracklets[300:])
        finish(kafka, second.wait_leading(), tmp_path, small_nights.ids)
    assert len(writers(kafka)) == 4


def test_a_leader_that_was_cut_off_comes_back_as_a_standby(small_nights, tmp_path):
    tracklets, sites = small_nights.tracklets, small_nights.sites
    with LocalBroker(tmp_path, linked=True) as kafka, Link() as link, ExitStack() as running:

        def start(name, *options):
            return running.enter_context(Service(kafka, sites, tmp_path / name, *options))

        far = start("far", "--role", "catalog", "--standby", "--broker", link.address).wait_leading()
        near = start("near", "--standby").wait_ready()
        kafka.send(tracklets[:150])
        link.cut()
        kafka.send(tracklets[150:300])
        near.wait_leading().wait_taken(300)
        link.mend()
        far.wait_until(lambda: far.log.count("standing by") > 1 and far.is_ready(), "it to stand by")
        kafka.send(tracklets[300:])
        far.wait_taken(len(tracklets))
        assert (far.metric("leader"), far.end()) == (0, 0)
        finish(kafka, near, tmp_path, small_nights.ids)
        assert len(writers(kafka)) == 2


def test_a_second_catalogue_fences_the_first_even_without_transactions(kafka, catalog_at, small_nights, tmp_path):
    """Each is frozen with work in hand, and wakes after it has been replaced."""
    tracklets = small_nights.tracklets
    with catalog_at("first") as old, ExitStack() as running:
        old.wait_ready()
        with catalog_at("first") as on_the_same_folder:
            assert on_the_same_folder.wait() == 2
            assert "another catalogue instance is running" in on_the_same_folder.log
        for name, start, end in (("second", 0, 150), ("third", 150, 300)):
            kafka.send(tracklets[start : end - 50])
            old.freeze("catalog")
            new = running.enter_context(catalog_at(name, "--no-transactions")).wait_ready()
            kafka.send(tracklets[end - 50 : end])
            old.thaw()
            assert old.wait() == 3
            assert "fenced" in old.log
            new.wait_taken(end)
            old = new
        kafka.send(tracklets[300:])
        finish(kafka, new, tmp_path, small_nights.ids)
    assert len(kafka.records(topics.DEAD_LETTERS)) == 0


def test_two_instances_of_every_role_are_two_members_of_each_group(tmp_path):
    names = set()
    for state in (tmp_path / "a", tmp_path / "b"):
        with claim_folder(state, "linker") as folder:
            names.add(member_name(ServiceConfig(None, state), folder))
    assert len(names) == 2
