"""Writes the schemas and the AsyncAPI file from the types: `python -m schemas.generate [--examples]`."""

import argparse
import hashlib
import inspect
import json
from collections import deque
from pathlib import Path
from typing import Any

import msgspec

from stream_tracker.messages.codec import decode, encode
from stream_tracker.messages.corrections import Correction, Retract
from stream_tracker.messages.exchange import SettingsGiven, SiteGiven
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.observations.tracklet import MAX_ID_LENGTH, MAX_IMAGES
from stream_tracker.streaming import wire
from stream_tracker.streaming.config import DEFAULT_PARTITIONS
from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.broker import DEFAULT_PREFIX
from stream_tracker.streaming.kafka.sender import SCHEMA_VERSION, parcel
from stream_tracker.version import __version__

FOLDER = Path(__file__).parent

_WRITER = "5f0c2a9be1d4.7c01aa"
_SENT_BY_OTHERS = (topics.RAW, topics.DETECTIONS, topics.CORRECTIONS)
_READ_BACK = (
    *(topics.REDUCED, topics.JOURNAL, topics.UNCORRELATED, topics.SEARCHES, topics.PROPOSALS),
    *(topics.PROGRESS, topics.FORMING, topics.SNAPSHOTS, topics.POOL_SNAPSHOTS),
)
_BOUND_SETTINGS = ("retention.ms", "retention.bytes", "max.message.bytes")
# Intake checks these itself, to give its own reasons, so the types do not carry them.
_RAW_LIMITS = {
    ("RawTracklet", "tracklet_id"): {"minLength": 1, "maxLength": MAX_ID_LENGTH},
    ("RawTracklet", "images"): {"minItems": 1, "maxItems": MAX_IMAGES},
    ("RawImage", "ra_deg"): {"minimum": -180, "maximum": 360},
    ("RawImage", "dec_deg"): {"minimum": -90, "maximum": 90},
    ("RawImage", "time"): {"examples": ["2024-03-01T21:30:05.200Z"]},
}


def file_name(topic: topics.Topic) -> str:
    return f"{topic.schema}.v{SCHEMA_VERSION}.json"


def _array_schema(_: type) -> dict[str, Any]:
    number = {"type": "number"}
    return {"type": "array", "items": {"anyOf": [number, {"type": "array", "items": number}]}}


def schema_of(topic: topics.Topic) -> dict[str, Any]:
    schema = msgspec.json.schema(topic.kind, schema_hook=_array_schema)
    # `discriminator` is OpenAPI's, and means something else to AsyncAPI.
    schema = json.loads(json.dumps(schema), object_hook=_plain)
    if topic is topics.RAW:
        for (kind, field), limits in _RAW_LIMITS.items():
            schema["$defs"][kind]["properties"][field] |= limits
    title = file_name(topic).removesuffix(".json")
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": title,
        "description": topic.summary,
    } | schema


def _plain(part: dict[str, Any]) -> dict[str, Any]:
    part.pop("discriminator", None)
    if isinstance(part.get("description"), str):
        part["description"] = inspect.cleandoc(part["description"])
    return part


def asyncapi() -> dict[str, Any]:
    channels, operations = {}, {}
    for topic in topics.TOPICS:
        config = {name: int(value) for name, value in topic.config.items() if name in _BOUND_SETTINGS}
        message = {
            "name": topic.schema,
            "headers": {
                "type": "object",
                "properties": {"schema": {"const": file_name(topic).removesuffix(".json")}},
            },
            "payload": {
                "schemaFormat": "application/schema+json;version=2020-12",
                "schema": {"$ref": f"./{file_name(topic)}"},
            },
        }
        if topic.key:
            message["bindings"] = {"kafka": {"key": {"type": "string", "description": topic.key}}}
        channels[topic.suffix] = {
            "address": f"{{prefix}}.{topic.suffix}",
            "description": topic.summary,
            "parameters": {"prefix": {"default": DEFAULT_PREFIX}},
            "messages": {topic.schema: message},
            "bindings": {
                "kafka": {
                    "partitions": DEFAULT_PARTITIONS if topic.partitioned else 1,
                    "topicConfiguration": {"cleanup.policy": [topic.config["cleanup.policy"]]} | config,
                }
            },
        }
        actions = ["receive"] if topic in _SENT_BY_OTHERS else ["send", "receive"] if topic in _READ_BACK else ["send"]
        for action in actions:
            operations[f"{action}-{topic.suffix}"] = {
                "action": action,
                "channel": {"$ref": f"#/channels/{topic.suffix}"},
            }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "stream-tracker",
            "version": str(SCHEMA_VERSION),
            "description": "Links telescope tracklets of satellites and debris into a catalogue.",
        },
        "defaultContentType": "application/json",
        "servers": {"kafka": {"host": "localhost:9092", "protocol": "kafka"}},
        "channels": channels,
        "operations": operations,
    }


def documents() -> dict[str, Any]:
    return {file_name(topic): schema_of(topic) for topic in topics.TOPICS} | {"asyncapi.json": asyncapi()}


def _sample_messages() -> dict[topics.Topic, list[bytes]]:
    """What the roles send for a few simulated nights with a small breakup."""
    from stream_tracker.linking.linker import Linker
    from stream_tracker.simulation import Breakup, simulate
    from stream_tracker.streaming.roles.screening import screen
    from stream_tracker.streaming.state.journalled_catalog import Books, JournalledCatalog
    from stream_tracker.tracker.catalog_processor import CatalogProcessor

    nights = simulate("breakup", objects=10, breakups=(Breakup("geo", fragments=25),))
    sites, raw_name = {site.name: site for site in nights.sites}, f"{DEFAULT_PREFIX}.raw"
    journalled, linker = JournalledCatalog(CatalogProcessor(), Books(), raw_name, 1), Linker()
    sent = [parcel(topics.SETTINGS, journalled.processor.settings)]
    for given in (SettingsGiven(journalled.processor.settings), *map(SiteGiven, nights.sites)):
        journalled.apply(wire.Given(given))
    for offset, tracklet in enumerate(nights.tracklets):
        raw, origin = encode(RawTracklet.from_tracklet(tracklet)), wire.Origin(0, offset, 1_750_000_000_000)
        site, reduced = screen(raw, wire.place_of(raw_name, origin), sites.get, 1e12)
        taken = wire.Taken(0, offset, origin, reduced)
        journalled.apply(taken, offset + 1)
        sent.append(parcel(topics.RAW, RawTracklet.from_tracklet(tracklet)))
        sent.append(parcel(topics.REDUCED, wire.Reduced(origin, False, site, reduced)))
        sent.append(
            parcel(
                topics.JOURNAL, wire.JournalEntry(_WRITER, offset + 1, taken, journalled.totals, journalled.checksum)
            )
        )
        searches: deque[wire.Search] = deque()
        while journalled.outbox or searches:
            parcels, journalled.outbox = journalled.outbox, []
            sent += parcels
            for one in parcels:
                if one.topic is topics.UNCORRELATED:
                    linker.apply(decode(one.value, wire.PoolChange).notice)
                elif one.topic is topics.SEARCHES:
                    searches.append(decode(one.value, wire.Search))
            if searches:
                search = searches.popleft()
                proposal = linker.search(search.tracklet_id)
                sent.append(parcel(topics.PROPOSALS, wire.Answer(search.number, "linker-0", proposal)))
                journalled.apply(wire.Answered(0, search.number, proposal))
    sent.append(parcel(topics.DEAD_LETTERS, screen(raw[:60], wire.place_of(raw_name, origin), sites.get, 0)))
    sent += journalled.changed_records()
    sent.append(
        parcel(topics.PROGRESS, wire.Progress(_WRITER, __version__, offset + 1, offset, journalled.raw_offsets))
    )
    image = RawTracklet.from_tracklet(tracklet).images[0]
    found = wire.RawDetections(tracklet.site, image.time, (wire.RawDetection(image.ra_deg, image.dec_deg),))
    sent.append(parcel(topics.DETECTIONS, found))
    sent.append(parcel(topics.FORMING, wire.FormingProgress(__version__, 41, {tracklet.site: wire.Held(12, 1.0)})))
    sent.append(parcel(topics.CORRECTIONS, Correction(Retract((tracklet.tracklet_id,)), "a star", correction_id="1")))
    covers = [wire.Covered(topics.JOURNAL.suffix, 0, offset)]
    digest = hashlib.sha256(raw).hexdigest()
    sent.append(
        parcel(topics.SNAPSHOTS, wire.SnapshotEnd("9be1d45f0c2a7c01", 0, digest, __version__, offset + 1, covers))
    )
    return {topic: [one.value for one in sent if one.topic is topic and one.value] for topic in topics.TOPICS}


def examples() -> dict[str, Any]:
    """For each topic the shortest message that shows its point."""
    telling = {
        topics.UNCORRELATED: b'"circular"',
        topics.PROPOSALS: b'"orbit"',
        topics.EVENTS: b'"track_confirmed"',
        topics.ASSIGNMENTS: b'"confirmed"',
        topics.CATALOG: b'"confirmed"',
        topics.TRACKS: b'"confirmed"',
    }
    return {
        f"examples/{file_name(topic)}": json.loads(min(shown, key=len))
        for topic, values in _sample_messages().items()
        if (shown := [value for value in values if telling.get(topic, b"") in value])
    }


def _text(document: Any, indent: str = "") -> str:
    """Indented JSON in which what fits on a line stays on it."""
    flat, inner = json.dumps(document), indent + "  "
    if isinstance(document, dict) and len(indent + flat) > 100:
        lines = (f"{inner}{json.dumps(name)}: {_text(value, inner)}" for name, value in document.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(document, list) and len(indent + flat) > 100 and isinstance(document[0], dict | list):
        return "[\n" + ",\n".join(inner + _text(value, inner) for value in document) + f"\n{indent}]"
    return flat


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", action="store_true", help="also write an example of each, from simulated nights")
    for name, document in (documents() | (examples() if parser.parse_args().examples else {})).items():
        (FOLDER / name).parent.mkdir(exist_ok=True)
        (FOLDER / name).write_text(_text(document) + "\n")


if __name__ == "__main__":
    main()
