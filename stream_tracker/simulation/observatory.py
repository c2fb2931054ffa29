"""`simulate`: a scenario in, nights out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec.structs import asdict
from numpy.random import Generator

from stream_tracker.astro.constants import DAY, HOUR
from stream_tracker.messages.exchange import KnownObject
from stream_tracker.observations.tracklet import Tracklet
from stream_tracker.simulation.behaviour import draw_weather, give_behaviours, vary_area
from stream_tracker.simulation.bodies import Body
from stream_tracker.simulation.camera import SharedErrors, Sighting, clutter_beside, measure, sight
from stream_tracker.simulation.happenings import break_up, make_burns
from stream_tracker.simulation.named import named_scenario
from stream_tracker.simulation.nights import Nights
from stream_tracker.simulation.population import draw_population
from stream_tracker.simulation.prior import draw_prior
from stream_tracker.simulation.scenario import Scenario
from stream_tracker.simulation.schedules import Fences, Tasking
from stream_tracker.simulation.viewpoint import Viewpoint

_UPLOAD_HOUR = 7.0  # local solar time


def simulate(scenario: Scenario | str, *, population: Sequence[KnownObject] = (), **changes: Any) -> Nights:
    """Nights of a scenario or its name, with any of its fields changed: `simulate("hard", objects=40, seed=7)`.

    Objects are drawn from `population` if it is given, and invented otherwise.
    """
    if isinstance(scenario, str):
        scenario = named_scenario(scenario)
    scenario = Scenario(**asdict(scenario) | changes)
    # Each part has its own stream, so that switching an error on leaves the sky and the schedule as they were.
    streams = np.random.default_rng(scenario.seed).spawn(12)
    sky, events, weather, schedule, noise, clutter, naming, uploads, errors, air, conduct, shared = streams

    intact = draw_population(scenario, population, sky, draw_weather(scenario, air))
    behaviour = give_behaviours(scenario, intact, conduct)
    for body in intact:
        vary_area(scenario, body, air)
    breakups = [break_up(plan, scenario, intact, events) for plan in scenario.breakups]
    burns = make_burns(scenario, intact, events)
    bodies = intact + [fragment for breakup in breakups for fragment in breakup.fragments]

    sightings = _observe(scenario, bodies, weather, schedule)
    beside = clutter.integers(len(sightings) or 1, size=round(scenario.clutter * len(sightings)))
    sightings += [clutter_beside(sightings[index], clutter) for index in beside]

    stop = math.inf
    if scenario.stop_hours_after_breakup is not None:
        stop = max(breakup.time for breakup in breakups) + scenario.stop_hours_after_breakup * HOUR
    tracklets, truth, shared_errors = [], {}, SharedErrors(scenario, shared)
    for sighting, number in zip(sightings, naming.choice(16**7, len(sightings), replace=False), strict=True):
        site = sighting.visit.viewpoint.telescope.site.name
        tracklet = Tracklet(
            f"{site[:3]}-{number:07x}", site, measure(sighting, scenario.outliers, noise, shared_errors)
        )
        if sighting.truth.time <= stop:
            tracklets.append(tracklet)
            truth[tracklet.tracklet_id] = sighting.truth
    tracklets.sort(key=lambda each: (each.images[0].time, each.site, each.images[0].ra_rad))

    received = _as_received(scenario, tracklets, uploads)
    prior = draw_prior(scenario, [body for body in intact if body.seen], errors)
    by_name = {body.name: body for body in bodies}
    return Nights(scenario, tracklets, received, truth, by_name, burns, breakups, prior, behaviour)


def _observe(scenario: Scenario, bodies: list[Body], weather: Generator, random: Generator) -> list[Sighting]:
    viewpoints = [Viewpoint(telescope, scenario, weather) for telescope in scenario.telescopes]
    schedules: Sequence[Fences | Tasking] = [Tasking(viewpoints, scenario)]
    if scenario.strategy == "survey":
        schedules = [Fences(viewpoint, scenario, weather) for viewpoint in viewpoints]
    sightings = []
    for body in bodies:
        if body.seen:
            sightings += sight(body, [visit for schedule in schedules for visit in schedule.visits(body, random)])
    return sightings


def _as_received(scenario: Scenario, tracklets: list[Tracklet], random: Generator) -> list[Tracklet]:
    late = {each.site.name: each.site.lon_deg or 0.0 for each in scenario.telescopes if each.uploads_at_dawn}
    arrivals = []
    for tracklet in tracklets:
        time = tracklet.images[0].time
        if tracklet.site in late:
            local_hour = 12 + time / HOUR + late[tracklet.site] / 15  # the time scale starts at noon
            time += round((_UPLOAD_HOUR - local_hour) * HOUR % DAY, 3)
        arrivals.append((round(time), tracklet))
        if random.random() < scenario.repeats:
            arrivals.append((round(time + random.uniform(60, 6 * HOUR)), tracklet))
    return [tracklet for _, tracklet in sorted(arrivals, key=lambda arrival: arrival[0])]
