"""How the service is to run. `--help` imports this, so it imports little."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from stream_tracker.streaming.kafka.broker import Broker

Role = Literal["intake", "catalog", "linker"]
ROLES: tuple[Role, ...] = ("intake", "catalog", "linker")

DEFAULT_PORT = 9464
DEFAULT_PARTITIONS = 6
# A dead member's partitions move to the others after this long. Kafka's lowest allowed value is 6 s.
GROUP_SESSION_S = 10
# A group finds new partitions within this long.
METADATA_AGE_S = 2


@dataclass(frozen=True)
class ServiceConfig:
    """The options of `stream-tracker run`, whose help explains them. Without `--max-lead`, the `lead_grows` with
    the sky, as in a replay.
    """

    broker: "Broker"
    state: Path
    sites: Path | None = None
    role: Role | None = None
    settings: Path | None = None
    catalogs: tuple[Path, ...] = ()
    host: str = "127.0.0.1"
    port: int | None = None
    name: str | None = None
    partitions: int = DEFAULT_PARTITIONS
    transactions: bool = True
    wait_for_broker: bool = False
    max_lead: int = 64
    merge_wait_s: float = 0.05
    max_future_s: float = 3600.0
    checkpoint_s: float = 60.0
    log_format: Literal["json", "text"] = "json"
    standby: bool = False
    replicas: int | None = None
    snapshot_s: float = 300.0
    trim: bool = True
    full_records: bool = True
    stop_s: float = 25.0
    hang_s: float = 120.0
    forming_wait_s: float = 300.0
    lead_grows: bool = False
    space_weather: Path | None = None


@dataclass(frozen=True)
class Post:
    """What one role's process is given. `member` names it in its consumer group; `instance` names this run.

    `settings` and the parts of `known_objects` are encoded, and `cluster` is the id of the Kafka cluster.
    """

    config: ServiceConfig
    role: Role
    folder: Path
    member: str
    instance: str
    partitions: dict[str, int]
    cluster: str = ""
    settings: bytes | None = None
    known_objects: tuple[bytes, ...] = ()
