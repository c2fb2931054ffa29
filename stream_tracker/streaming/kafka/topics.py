"""The topics: what each carries, how long it is kept, and their creation.

All that the service sends is compressed with zstd; senders may use any compression, and transactions. Either isolation
level will do for a reader, but the journal must be read with `read_uncommitted`, since its entries count even if their
writer was killed before it committed.

A dead letter's `cause` is one of these:
- `malformed`: not JSON of the schema, NaN included; or a record of a file that `publish` could not read.
- `too_large`: over 2 MiB. Past 4 MiB the broker itself refuses the message.
- `unknown_site`, `future`: the site is not in the file, or the date is more than `--max-future` ahead.
- `unusable`: a time, angle or count of images that cannot be.
- `differing_repeat`: its id was taken before with other content.
- `internal`: the code failed on it.
- `lost`: no record, but word that the broker lost or deleted some before they were taken.
"""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream_tracker.messages.corrections import Correction
from stream_tracker.messages.events import AnyEvent
from stream_tracker.messages.raw import RawTracklet
from stream_tracker.messages.records import Assignment, ClusterRecord, SiteRecord, TrackRecord
from stream_tracker.messages.settings import Settings
from stream_tracker.streaming import wire
from stream_tracker.streaming.config import DEFAULT_PARTITIONS
from stream_tracker.streaming.errors import RefusedError, TooFewBrokersError
from stream_tracker.streaming.kafka.broker import Broker
from stream_tracker.streaming.kafka.connection import retrying
from stream_tracker.streaming.waiting import until

DAY_MS = 86_400_000
# Kafka refuses a message that is larger than a segment.
_SMALL_SEGMENT_BYTES = wire.MAX_MESSAGE_BYTES


@dataclass(frozen=True)
class Topic:
    """A topic that is not `partitioned` has one partition. Without `days` its messages never expire."""

    suffix: str
    schema: str
    kind: Any
    summary: str
    key: str | None = None
    days: int | None = None
    compacted: bool = False
    partitioned: bool = False
    max_bytes: int = wire.MAX_MESSAGE_BYTES

    @property
    def segment_bytes(self) -> int:
        return 16 * _SMALL_SEGMENT_BYTES if self.days and self.suffix != "reduced" else _SMALL_SEGMENT_BYTES

    @property
    def config(self) -> dict[str, str]:
        return {
            "cleanup.policy": "compact" if self.compacted else "delete",
            "retention.ms": str(self.days * DAY_MS if self.days else -1),
            "retention.bytes": "-1",
            "max.message.bytes": str(self.max_bytes),
            # The broker's own clock: Kafka refuses a sender's timestamp that is over an hour ahead.
            "message.timestamp.type": "LogAppendTime",
            # Only whole segments are compacted or deleted, and Kafka's own hold a week or a gigabyte.
            "segment.bytes": str(self.segment_bytes),
            "segment.ms": str(DAY_MS),
        }


RAW = Topic(
    "raw",
    "raw-tracklet",
    RawTracklet,
    "Tracklets as telescopes send them.",
    key="site",
    days=30,
    partitioned=True,
    max_bytes=wire.MAX_KEPT_BYTES,
)
DETECTIONS = Topic(
    "detections",
    "detections",
    wire.RawDetections,
    "Images with bare detections.",
    days=30,
    max_bytes=wire.MAX_KEPT_BYTES,
)
CORRECTIONS = Topic(
    "corrections", "correction", Correction, "Operators' edits, and new versions of tracklets.", days=30
)
DEAD_LETTERS = Topic("dead-letters", "dead-letter", wire.DeadLetter, "Records that could not be used.", days=365)
REDUCED = Topic("reduced", "reduced", wire.Reduced, "Tracklets after intake.", days=30, partitioned=True)
JOURNAL = Topic("journal", "journal-entry", wire.JournalEntry, "All that the catalogue took, in order.")
UNCORRELATED = Topic(
    "uncorrelated",
    "pool-change",
    wire.PoolChange,
    "Uncorrelated tracklets with their admissible-region pdfs, and all other changes of the linkers' pool.",
    days=30,
)
SEARCHES = Topic("searches", "search", wire.Search, "The work that linkers share.", days=1, partitioned=True)
PROPOSALS = Topic("proposals", "proposal", wire.Answer, "The linkers' answers.", days=1)
EVENTS = Topic("events", "event", AnyEvent, "What happened, in order of event_id.", days=365)
SITES = Topic("sites", "site", SiteRecord, "Sites and their measured errors.", "site name", compacted=True)
SETTINGS = Topic("settings", "settings", Settings, "The settings in force.", "the word settings", compacted=True)
ASSIGNMENTS = Topic("assignments", "assignment", Assignment, "Where each tracklet is.", "tracklet_id", compacted=True)
CATALOG = Topic(
    "catalog", "track", TrackRecord, "Tracks with all their ids. A null value removes one.", "track_id", compacted=True
)
CLUSTERS = Topic("clusters", "cluster", ClusterRecord, "Breakup clouds.", "cluster_id", compacted=True)
TRACKS = Topic(
    "tracks",
    "brief-track",
    wire.BriefTrack,
    "Tracks with their newest ids. A null value removes one.",
    "track_id",
    compacted=True,
)
TRACKLETS = Topic("tracklets", "tracklet-taken", wire.TrackletTaken, "The images that the catalogue took.", days=365)
PROGRESS = Topic(
    "progress",
    "progress",
    wire.Progress,
    "How far the journal has been published.",
    "the word progress",
    compacted=True,
)
FORMING = Topic(
    "forming",
    "forming-progress",
    wire.FormingProgress,
    "How far detections are formed.",
    "the word forming",
    compacted=True,
)
_SNAPSHOT = wire.SnapshotPart | wire.SnapshotEnd
SNAPSHOTS = Topic("snapshots", "snapshot", _SNAPSHOT, "A role's whole state, in parts.")
POOL_SNAPSHOTS = Topic("pool-snapshots", "snapshot", _SNAPSHOT, SNAPSHOTS.summary)

COMPACTED = (SITES, SETTINGS, ASSIGNMENTS, CATALOG, CLUSTERS, TRACKS, PROGRESS)
TOPICS = (
    *(DETECTIONS, RAW, DEAD_LETTERS, REDUCED, JOURNAL, UNCORRELATED, SEARCHES, PROPOSALS, EVENTS, TRACKLETS),
    *(*COMPACTED, FORMING, SNAPSHOTS, POOL_SNAPSHOTS, CORRECTIONS),
)


async def partition_counts(admin: AIOKafkaAdminClient, broker: Broker) -> dict[Topic, int]:
    """Of the topics that exist. Asking for all topics, not by name, never makes the broker create one."""
    found = {topic["topic"]: len(topic["partitions"]) for topic in await retrying(admin.describe_topics)}
    return {topic: count for topic in TOPICS if (count := found.get(broker.name(topic.suffix)))}


async def configs_of(
    admin: AIOKafkaAdminClient, kind: ConfigResourceType, names: Iterable[str]
) -> dict[str, dict[str, str]]:
    """The settings of each of those topics or brokers that this user may describe."""
    resources = [ConfigResource(kind, name) for name in names]
    return {
        name: {entry[0]: entry[1] for entry in entries}
        for answer in await retrying(lambda: admin.describe_configs(resources))
        for code, _, _, name, entries in answer.resources
        if code == 0
    }


async def usual_replicas(admin: AIOKafkaAdminClient, broker: Broker) -> int:
    """Up to three. The replicas of its own offsets topic show how large a cluster is, whoever is alive just now."""

    async def ask() -> int:
        nodes = [str(one["node_id"]) for one in (await admin.describe_cluster())["brokers"]]
        configs = await configs_of(admin, ConfigResourceType.BROKER, nodes[:1])
        stated = [int(config.get("offsets.topic.replication.factor") or 1) for config in configs.values()]
        return min(3, max(len(nodes), *stated or [len(broker.servers)]))

    return await retrying(ask)


async def create_topics(
    admin: AIOKafkaAdminClient,
    broker: Broker,
    wanted: tuple[Topic, ...] = TOPICS,
    partitions: int = DEFAULT_PARTITIONS,
    replicas: int | None = None,
) -> dict[Topic, int]:
    """Create those that are missing, leave the others as they are, and return the counts of partitions.

    Raises `TooFewBrokersError` rather than make a topic with fewer replicas than the cluster is meant to keep.
    """
    counts = await partition_counts(admin, broker)
    if missing := [topic for topic in wanted if topic not in counts]:
        copies = replicas or await usual_replicas(admin, broker)
        safety = {"min.insync.replicas": "2"} if copies >= 3 else {}
        new = [
            NewTopic(broker.name(t.suffix), partitions if t.partitioned else 1, copies, topic_configs=t.config | safety)
            for t in missing
        ]
        for name, code, *reason in (await retrying(lambda: admin.create_topics(new))).topic_errors:
            if code == errors.InvalidReplicationFactorError.errno:
                raise TooFewBrokersError(
                    f"the topic {name} needs {copies} replicas, and fewer brokers are there: start them, or give "
                    "`run` a lower --replicas"
                )
            if code not in (0, errors.TopicAlreadyExistsError.errno):
                raise RefusedError(f"cannot create the topic {name}: {errors.for_code(code).__name__} {reason}")

        async def all_exist() -> bool:
            counts.update(await partition_counts(admin, broker))
            return counts.keys() >= set(wanted)

        with contextlib.suppress(TimeoutError):
            await until(all_exist, seconds=20)
    for topic in wanted:
        if topic not in counts:
            raise RefusedError(f"the topic {broker.name(topic.suffix)} was created, but the broker does not list it")
        if counts[topic] > 1 and not topic.partitioned:
            raise RefusedError(
                f"the topic {broker.name(topic.suffix)} has {counts[topic]} partitions, and must have one to keep its "
                "order: delete it, or choose another --prefix"
            )
    return counts
