"""`stream-tracker plot`."""

from pathlib import Path
from typing import Annotated

import typer

from stream_tracker.cli import pictures
from stream_tracker.cli.options import Folder
from stream_tracker.cli.printing import say
from stream_tracker.formats.errors import InputError


def plot(
    folder: Folder,
    cluster: Annotated[str | None, typer.Option(help="The cloud's id; the newest cloud unless given.")] = None,
    out: Annotated[Path | None, typer.Option(help="A .png, .svg or .pdf file; cloud-ID.png unless given.")] = None,
) -> None:
    """Draw a breakup cloud: Gabbard diagram, extent over time, and the fragments on the sky."""
    from stream_tracker.formats.output.folder import OutputFolder

    pictures.check_kind(out)
    clouds = {cloud.cluster_id: cloud for cloud in OutputFolder(folder).clusters()}
    if not clouds:
        raise InputError("no breakup was noticed in these nights, so there is no cloud to draw", str(folder))
    if cluster is not None and cluster not in clouds:
        raise InputError(f"there is no cloud {cluster[:40]!r}; choose from {', '.join(clouds)}", str(folder))
    cloud = clouds[cluster] if cluster else max(clouds.values(), key=lambda cloud: cloud.detected_at)

    from stream_tracker.planning.plots.cloud import draw_cloud

    path = pictures.prepared_path(out, f"cloud-{cloud.cluster_id}")
    draw_cloud(cloud).savefig(path, dpi=110)
    say(f"Drew cloud {cloud.cluster_id} in {path}")
    if others := [name for name in clouds if name != cloud.cluster_id]:
        say(f"Other clouds, for --cluster: {', '.join(others)}")
