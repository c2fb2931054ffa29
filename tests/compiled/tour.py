"""Runs every command on small nights, to learn which kernels they call and with which types. `scripts/kernels` is its
command line: alone it writes the list of signatures again, and before another command it adds what that one calls.
"""

import ast
import asyncio
import csv
import os
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import chdir, suppress
from importlib import import_module
from pathlib import Path

from stream_tracker.compiled import signatures

ROOT = Path(__file__).resolve().parents[2]
# They need a broker. The roles' warm-ups, and the replays, which use the same processors, stand for them.
LIVE_COMMANDS = {"run", "publish", "collect", "notify"}
_SCENES = {
    "low": "--objects 8 --nights 3",
    "mixed": "--objects 30 --nights 3",
    "active": "--objects 8 --nights 6",
    "amateur": "--objects 5 --nights 12",
    "from-orbit": "--objects 6 --nights 2",
    "ranges": "--objects 6 --nights 2",
    "known-objects": "--objects 10 --nights 2",
}
_OTHER_METHODS = """
linking = {pair_test = "direct_bayes", long_arcs = "taylor_map"}
catalog = {long_gap_gate = "tensors"}
"""


def _run(line):
    from stream_tracker.cli.app import app

    print("$", line, flush=True)
    assert not app(line.split(), standalone_mode=False), line


def _assignments(folder):
    with open(f"{folder}/assignments.csv") as file:
        return list(csv.DictReader(file))


def _replay_scenes():
    Path("other.toml").write_text(_OTHER_METHODS)
    for scene, flags in _SCENES.items():
        _run(f"simulate {scene} {flags} --out {scene}")
        prior = f"--catalog {scene}/prior.jsonl" if Path(scene, "prior.jsonl").exists() else ""
        _run(f"replay {scene}/observations.csv --sites {scene}/sites.csv --out {scene}-out {prior}")
    _run("check mixed/observations.csv --sites mixed/sites.csv")
    _run("replay amateur/observations.csv --sites amateur/sites.csv --out other-out --settings other.toml")
    _run("export low-out --format tle --out low.tle")
    _run("replay low/observations.csv --sites low/sites.csv --catalog low.tle --out tle-out")
    _run("identify known-objects/observations.csv --sites known-objects/sites.csv --catalog known-objects-out")


async def _ask_dashboard(folder, ids):
    import aiohttp

    from stream_tracker.dashboard.access import Access
    from stream_tracker.dashboard.folder_feed import FolderFeed
    from stream_tracker.dashboard.server import ANSWERS, serving

    print("$ dashboard", folder, flush=True)
    async with serving(FolderFeed(Path(folder)), Access(), 0) as address, aiohttp.ClientSession(address) as session:
        while (await (await session.get("/api/status")).json())["loading"]:
            await asyncio.sleep(0.05)
        clouds = await (await session.get("/api/clouds")).json()
        ids = ids | {"clouds": [cloud["cluster_id"] for cloud in clouds["clouds"]]}
        for path in ANSWERS:
            for one in ids[path.partition("/")[0]] if "{id}" in path else [""]:
                answer = await session.get("/api/" + path.format(id=one))
                assert answer.status in (200, 422), (path, await answer.text())
        await session.get("/api/positions", params={"site": ids["sites"][0]})


def _use(folder):
    rows = _assignments(folder)
    linked = [row for row in rows if row["status"] == "confirmed"]
    (track, _), (other_track, _) = Counter(row["track_id"] for row in linked).most_common(2)
    first, second, *_, last = (row for row in linked if row["track_id"] == track)
    loose = next(row["tracklet_id"] for row in reversed(rows) if not row["track_id"])
    pair, site, time = f"{first['tracklet_id']} {second['tracklet_id']}", last["site"], last["time"]
    for line in (
        f"predict {folder} {track} --site {site} --at {time}",
        f"predict {folder} {loose} --site {site} --at {time}",
        f"explain {folder} {pair} --no-picture",
        f"explain {folder} {loose} --no-picture",
        f"iod {folder} {pair}",
        f"passes {folder} --site {site} --night {time[:10]}",
        f"follow-up {folder} --site {site} --night {time[:10]} --looks 3",
        *(f"export {folder} --format {kind} --track {track} --out {folder}.{kind}" for kind in ("oem", "tle", "iod")),
        *(f"export {folder} --format {kind} --out {folder}-{kind}" for kind in ("opm", "tdm", "csv")),
    ):
        _run(line)
    asyncio.run(_ask_dashboard(folder, {"tracks": [track], "tracklets": [last["tracklet_id"], loose], "sites": [site]}))
    _run(f"edit {folder} detach {last['tracklet_id']}")
    _run(f"edit {folder} merge {track} {other_track} --force")


def _tour():
    from stream_tracker.streaming.roles import warm_up

    _run("demo --out demo-out")
    _run("plot demo-out")
    _replay_scenes()
    for folder in ("demo-out", "mixed-out"):
        _use(folder)
    for name, role in vars(warm_up).items():
        if name.startswith("warm_up_"):
            role()


def calls_of(command=(sys.executable, "-m", __spec__.name, "--tour"), **options):
    """The lines of the calls that a command makes, and how it ended."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "calls")
        log.touch()
        variables = os.environ | {signatures.LOG_VARIABLE: str(log), "OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(command, env=variables, cwd=ROOT, text=True, check=False, **options)
        return set(log.read_text().splitlines()), done


def kernel_of(line):
    return line.partition("(")[0]


def kernels_named_by_python():
    """Those that code outside kernels refers to, however seldom it runs."""
    named = set()
    for path in (ROOT / "stream_tracker").rglob("[!_]*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        tree, names = ast.parse(path.read_text("utf-8")), dict(vars(import_module(module)))
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("stream_tracker"):
                home = vars(import_module(node.module))
                names |= {one.asname or one.name: home[one.name] for one in node.names if one.name in home}
        for statement in tree.body:
            if hasattr(names.get(getattr(statement, "name", None)), "py_func"):
                continue
            uncompiled = {node.value for node in ast.walk(statement) if getattr(node, "attr", "") == "py_func"}
            for node in set(ast.walk(statement)) - uncompiled:
                if hasattr(value := _value_of(node, names), "py_func"):
                    named.add(signatures.name_of(value))
    return named


def _value_of(node, names):
    if isinstance(node, ast.Attribute):
        return getattr(_value_of(node.value, names), "__dict__", {}).get(node.attr)
    return names.get(node.id) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load) else None


def _update_list(command):
    seen, done = calls_of(command) if command else calls_of(stdout=subprocess.DEVNULL)
    if done.returncode:
        sys.exit("The command failed, so the list is left as it was.")
    named, lines = kernels_named_by_python(), set(seen)
    # What the tour does not reach was added by another command, and stays for as long as it is valid.
    for line in signatures.listed():
        if kernel_of(line) in named and (command or kernel_of(line) not in map(kernel_of, seen)):
            with suppress(signatures.StaleSignatureError):
                signatures.parsed(line)
                lines.add(line)
    signatures.LIST.write_text("".join(f"{line}\n" for line in ["# Written by scripts/kernels.", *sorted(lines)]))
    print(f"{len(lines)} signatures, of which {len(lines - set(signatures.listed()))} are new.")
    if unseen := named - set(map(kernel_of, lines)):
        sys.exit(f"Not reached: {', '.join(sorted(unseen))}.\nGive a command that does: scripts/kernels pytest FILE")


if __name__ == "__main__":
    if sys.argv[1:] == ["--tour"]:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            _tour()
    else:
        _update_list(sys.argv[1:])
