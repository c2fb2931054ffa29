"""`stream-tracker run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from stream_tracker.cli import options
from stream_tracker.cli.broker_options import live_option, with_broker
from stream_tracker.formats.errors import InputError
from stream_tracker.streaming.config import DEFAULT_PORT, Role, ServiceConfig

if TYPE_CHECKING:
    from stream_tracker.streaming.kafka.broker import Broker


@with_broker
def run(
    broker: "Broker",
    state: Annotated[Path, live_option("--state", "DIR", "Where checkpoints are kept.")],
    sites: Annotated[
        Path | None, live_option("--sites", "FILE", "The sites. It is read again when it changes.")
    ] = None,
    role: Annotated[Role | None, live_option("--role", None, "Run this role alone, not all three.")] = None,
    standby: Annotated[
        bool, live_option("--standby", None, "The catalogue follows the leader, and leads only when there is none.")
    ] = False,
    catalog: options.CatalogFiles = None,
    settings: options.SettingsFile = None,
    space_weather: options.SpaceWeatherFile = None,
    host: Annotated[str, live_option("--host", "ADDRESS", "Where health and metrics are served.")] = ServiceConfig.host,
    port: Annotated[
        int | None, live_option("--port", "P", f"Their port: {DEFAULT_PORT} if it is free.", min=0, max=65535)
    ] = None,
    name: Annotated[
        str | None, live_option("--name", "NAME", "Names this worker in its group: unique, and kept at a restart.")
    ] = None,
    partitions: Annotated[
        int, live_option("--partitions", "N", "For new topics: the most intakes, and linkers.", min=1, max=1024)
    ] = ServiceConfig.partitions,
    replicas: Annotated[
        int | None,
        live_option("--replicas", "N", "For new topics; else what the cluster is sized for, up to 3.", min=1),
    ] = None,
    transactions: Annotated[
        bool, live_option("--transactions/--no-transactions", None, "Let the broker fence a second catalogue.")
    ] = True,
    wait_for_broker: Annotated[
        bool, live_option("--wait-for-broker", None, "Wait for a broker that is not there at the start.")
    ] = False,
    max_lead: Annotated[
        int | None,
        live_option(
            "--max-lead", "N", "Take answers as they come, up to N tracklets late; else as a replay does.", min=1
        ),
    ] = None,
    merge_wait: Annotated[
        float, live_option("--merge-wait", "SECONDS", "Wait for earlier tracklets of other sites.", min=0, max=3600)
    ] = ServiceConfig.merge_wait_s,
    max_future: Annotated[
        float, live_option("--max-future", "SECONDS", "Refuse tracklets dated further ahead of now.", min=0)
    ] = ServiceConfig.max_future_s,
    forming_wait: Annotated[
        float, live_option("--forming-wait", "SECONDS", "Form all of a site's detections after this silence.", min=0)
    ] = ServiceConfig.forming_wait_s,
    checkpoint_every: Annotated[
        float, live_option("--checkpoint-every", "SECONDS", "Save on disk at least this often.", min=0)
    ] = ServiceConfig.checkpoint_s,
    snapshot_every: Annotated[
        float, live_option("--snapshot-every", "SECONDS", "Save on the broker at least this often.", min=0)
    ] = ServiceConfig.snapshot_s,
    trim: Annotated[bool, live_option("--trim/--no-trim", None, "Delete the journal behind the snapshots.")] = True,
    full_records: Annotated[
        bool, live_option("--full-records/--no-full-records", None, "Also send tracks with all their ids.")
    ] = True,
    stop_timeout: Annotated[
        float, live_option("--stop-timeout", "SECONDS", "How long a role may take to save as it stops.", min=0)
    ] = ServiceConfig.stop_s,
    hang_timeout: Annotated[
        float, live_option("--hang-timeout", "SECONDS", "/healthz fails when a role hangs for this long.", min=1)
    ] = ServiceConfig.hang_s,
    log_format: Annotated[
        Literal["json", "text"] | None, live_option("--log-format", None, "JSON, or text on a terminal.")
    ] = None,
) -> None:
    """Run the live service on Kafka."""
    import sys

    from stream_tracker.formats.input.settings import load_settings
    from stream_tracker.formats.input.sites import load_sites
    from stream_tracker.formats.input.space_weather import load_space_weather
    from stream_tracker.streaming.roles.site_file import LAST_GOOD_NAME
    from stream_tracker.streaming.supervisor import run_service

    if sites is None and role in (None, "intake"):
        raise InputError("intake needs the file of sites: give --sites")
    if standby and (role not in (None, "catalog") or not transactions):
        raise InputError("--standby is for the catalogue, and needs transactions")
    # The roles read the sites themselves. A mistake should show at once, unless they have a good copy to go on with.
    if sites and role != "linker" and not any(state.glob(f"*/{LAST_GOOD_NAME}")):
        load_sites(sites)
    load_settings(settings)
    if space_weather:
        load_space_weather(space_weather)
    config = ServiceConfig(
        broker=broker,
        state=state,
        sites=sites,
        role=role,
        settings=settings,
        catalogs=tuple(catalog or ()),
        host=host,
        port=port,
        name=name,
        partitions=partitions,
        transactions=transactions,
        wait_for_broker=wait_for_broker,
        max_lead=max_lead or ServiceConfig.max_lead,
        lead_grows=max_lead is None,
        merge_wait_s=merge_wait,
        max_future_s=max_future,
        checkpoint_s=checkpoint_every,
        standby=standby,
        space_weather=space_weather,
        replicas=replicas,
        snapshot_s=snapshot_every,
        trim=trim,
        full_records=full_records,
        stop_s=stop_timeout,
        hang_s=hang_timeout,
        forming_wait_s=forming_wait,
        log_format=log_format or ("text" if sys.stderr.isatty() else "json"),
    )
    raise typer.Exit(run_service(config))
