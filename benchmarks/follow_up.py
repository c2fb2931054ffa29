"""Does obeying `follow-up` confirm more objects than as many random looks?

python -m benchmarks.follow_up [--objects N] [--looks N] [--seeds N]
"""

import math
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measuring import parser_for
from stream_tracker.astro.constants import ARCSEC, DAY, TWO_PI
from stream_tracker.astro.elements import Keplerian, elements_from_keplerian, state_from_elements
from stream_tracker.astro.time import parse_utc
from stream_tracker.formats.output.folder_writer import FolderWriter
from stream_tracker.observations.site import Site
from stream_tracker.observations.tracklet import Image, Tracklet
from stream_tracker.planning.archive import Archive
from stream_tracker.planning.follow_up import plan_looks, targets_in
from stream_tracker.planning.sky_geometry import direction_at, displaced, offsets_from, ra_dec_of
from stream_tracker.planning.view import View
from stream_tracker.simulation import Nights, Scenario, Telescope, simulate
from stream_tracker.tracker.tracker import Tracker

SITE = Site("TEIDE", 28.3, -16.51, 2390.0, 1.0)
FIELD_DEG = 2.0

Aim = tuple[float, np.ndarray]  # a time and a direction


def _tracked(nights: Nights, folder: Path | None = None) -> Tracker:
    tracker = Tracker(nights.sites)
    for tracklet in nights.tracklets:
        tracker.add(tracklet)
    if folder:
        with FolderWriter(folder) as writer:
            for tracklet in nights.tracklets:
                writer.add_tracklet(tracklet)
            writer.put_assignments(tracker.changed_assignments())
            writer.commit(tracks=tracker.tracks(), sites=tracker.sites(), clusters=[], settings=tracker.settings)
    return tracker


def confirmed_after(nights: Nights, aims: list[Aim], rng: np.random.Generator) -> int:
    """Objects with a true confirmed track, once each look has made a tracklet of everything in its field."""
    tracker, owners = _tracked(nights), {name: truth.object for name, truth in nights.truth.items()}
    aims = sorted(aims, key=lambda aim: aim[0])
    if aims:
        view = View(SITE, (np.array([time for time, _ in aims])[:, None] + 9.0 * np.arange(5)).ravel())
        states = np.stack([body.states_at(view.times) for body in nights.bodies.values()], axis=1)
        directions = view.directions(states)
        visible = np.column_stack([view.visible(positions) for positions in states[..., :3].swapaxes(0, 1)])
    for look, (_, centre) in enumerate(aims):
        frames = slice(5 * look, 5 * look + 5)
        inside = np.abs(offsets_from(centre, directions[5 * look])).max(axis=1) < math.radians(FIELD_DEG) / 2
        for body in np.flatnonzero(inside & visible[5 * look]):
            seen = displaced(directions[frames, body], rng.normal(0, SITE.sigma_arcsec * ARCSEC, (5, 2)))
            rows, name = np.column_stack([view.times[frames], *ra_dec_of(seen)]).tolist(), f"look-{len(owners)}"
            owners[name] = list(nights.bodies)[body]
            tracker.add(Tracklet(name, SITE.name, tuple(Image(*row) for row in rows)))
    found = set()
    for track in tracker.tracks():
        [(owner, count)] = Counter(owners[name] for name in track.tracklet_ids).most_common(1)
        if track.status == "confirmed" and count >= 0.8 * len(track.tracklet_ids):
            found.add(owner)
    return len(found)


def _at_random(view: View, states_at: list, count: int, rng: np.random.Generator) -> list[Aim]:
    """Looks at randomly chosen things that are visible at randomly chosen times."""
    aims = []
    for slot in rng.permutation(len(view.times))[:count].tolist():
        once = view.at(slot)
        for choice in rng.permutation(len(states_at)):
            state = states_at[choice](once.times)
            if once.visible(state[:, :3])[0]:
                aims.append((once.times[0], once.directions(state[None])[0, 0]))
                break
    return aims


def compare(objects: int, looks: int, seed: int) -> dict[str, int]:
    """One sparse night, then a second with the same number of looks under each strategy."""
    nights = simulate(
        Scenario((Telescope(SITE),), objects, nights=1, seed=seed, strategy="tasked", visits_per_night=2, cloud=0)
    )
    times = nights.scenario.span[1] + np.arange(0, DAY, 120.0)
    view, rng = View(SITE, times[View(SITE, times).dark]), np.random.default_rng(seed)
    with TemporaryDirectory() as folder:
        _tracked(nights, Path(folder) / "out")
        plan = plan_looks(targets_in(Archive(Path(folder) / "out"), view, FIELD_DEG), view, FIELD_DEG, looks)
    planned = [(parse_utc(look.time), direction_at(look.ra_deg, look.dec_deg)) for look in plan]
    ring = [elements_from_keplerian(Keplerian(42164, 0, 0, 0, 0, angle)) for angle in rng.uniform(0, TWO_PI, 720)]
    belt = [lambda _, elements=elements: state_from_elements(elements[None]) for elements in ring]
    bodies = [body.states_at for body in nights.bodies.values()]
    strategies = {
        "no looks": [],
        "planned": planned,
        "random on the belt": _at_random(view, belt, len(plan), rng),
        "random true objects": _at_random(view, bodies, len(plan), rng),
    }
    return {"looks": len(plan)} | {name: confirmed_after(nights, aims, rng) for name, aims in strategies.items()}


def main() -> None:
    parser = parser_for(__doc__)
    for name, default in (("objects", 200), ("looks", 50), ("seeds", 3)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    for seed in range(1, arguments.seeds + 1):
        print(f"seed {seed}, objects confirmed:", compare(arguments.objects, arguments.looks, seed))


if __name__ == "__main__":
    main()
