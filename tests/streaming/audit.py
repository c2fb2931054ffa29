"""What must hold of a live run, whatever was done to it."""

import csv
import json
from collections import Counter
from itertools import groupby

from stream_tracker.messages.codec import encode
from stream_tracker.messages.exchange import Observed
from stream_tracker.streaming import wire
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.state.journal import JournalPlace, read_entry
from stream_tracker.tracker.catalog_processor import CatalogProcessor


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def assignments(out):
    with (out / "assignments.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def journal_items(kafka, records=None):
    records = kafka.records(topics.JOURNAL) if records is None else records
    place, entries = JournalPlace(), ((read_entry(one), one.offset) for one in records)
    return [entry.item for entry, offset in entries if place.admit(entry, offset)]


def writers(kafka):
    """Those who wrote the journal, in order. None may write once another has."""
    turns = [writer for writer, _ in groupby(read_entry(one).writer for one in kafka.records(topics.JOURNAL))]
    assert len(set(turns)) == len(turns), f"a replaced leader wrote: {turns}"
    return turns


def _replayed(items):
    """A catalogue that was never interrupted, given the journal, and its events."""
    processor, events = CatalogProcessor(), []
    for item in items:
        match item:
            case wire.Taken(tracklet=tracklet) if tracklet:
                events += processor.take(Observed(tracklet)).events
            case wire.Answered(proposal=message) | wire.Given(message=message) | wire.Ordered(correction=message):
                events += processor.take(message).events
    return processor, events


def events_by_id(*sent):
    """Of records of the events topic, which must agree."""
    first_versions = {}
    for value in (record.value for records in sent for record in records):
        assert first_versions.setdefault(json.loads(value)["event_id"], value) == value, "an id came with new content"
    return first_versions


def audit_folder(out, tracklet_ids, rejected_ids=()):
    """Every tracklet is listed once, and the assignments agree with the tracks."""
    rows = assignments(out)
    assert Counter(row["tracklet_id"] for row in rows) == Counter([*tracklet_ids, *rejected_ids])
    assert {row["tracklet_id"] for row in rows if row["status"] == "rejected"} == set(rejected_ids)
    tracks = json_lines(out / "catalog.jsonl")
    members = [(name, track["track_id"]) for track in tracks for name in track["tracklet_ids"]]
    assert len(dict(members)) == len(members), "a tracklet is in two tracks"
    # A doubtful tracklet names its likeliest track as `tentative`, without being a member of it.
    firm = {track["track_id"] for track in tracks if track["status"] != "tentative"}
    listed = [row for row in rows if row["track_id"] and not (row["status"] == "tentative" and row["track_id"] in firm)]
    assert dict(members) == {row["tracklet_id"]: row["track_id"] for row in listed}

    return rows, tracks


def audit(kafka, out, tracklet_ids, rejected_ids=(), journal=None):
    """Checks the topics and the folder collected from them. Returns how many events were sent a second time.

    `journal` gives its records, if the topic has been trimmed.
    """
    sent = kafka.records(topics.EVENTS)
    first_versions = events_by_id(sent)
    assert list(first_versions) == list(range(1, len(first_versions) + 1)), "events are missing or out of order"
    assert (out / "events.jsonl").read_bytes().splitlines() == list(first_versions.values())
    assert events_by_id(kafka.records(topics.EVENTS, committed=True)) == first_versions
    rows, tracks = audit_folder(out, tracklet_ids, rejected_ids)

    processor, events = _replayed(journal_items(kafka, journal))
    assert [encode(event) for event in events] == list(first_versions.values())
    standing = {(row["tracklet_id"], row["track_id"], row["status"]) for row in rows if row["status"] != "rejected"}
    due = {(one.tracklet_id, one.track_id or "", one.status) for one in processor.changed_assignments()}
    assert standing == due, standing ^ due
    expected = processor.tracks()
    assert [(one["track_id"], one["status"], one["epoch"], one["tracklet_ids"]) for one in tracks] == [
        (one.track_id, one.status, one.epoch, one.tracklet_ids) for one in expected
    ]
    assert [one["state"] for one in tracks] == [one.state for one in expected]
    return len(sent) - len(first_versions)


def finish(kafka, catalog, folder, tracklet_ids, rejected_ids=()):
    """Wait until the catalogue has taken them, stop it, and `audit`."""
    catalog.wait_taken(len(tracklet_ids))
    assert catalog.end() == 0, catalog.log[-4000:]
    return audit(kafka, kafka.collect(folder / "out", idle=0), tracklet_ids, rejected_ids)
