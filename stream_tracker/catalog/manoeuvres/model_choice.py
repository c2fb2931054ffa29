"""Adaptive process noise and thrust: choose a track's dynamics by the evidence of its tracklets under each."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_tracker.astro.constants import DAY
from stream_tracker.astro.forces.dynamics import UNDER_THRUST, Dynamics
from stream_tracker.astro.orbit import Orbit
from stream_tracker.astro.propagation.numerical import feels_air
from stream_tracker.catalog.maintenance.adoption import adopt
from stream_tracker.catalog.maintenance.refit import RECENT_MEMBERS, Refit, refit
from stream_tracker.catalog.manoeuvres.announcements import announce_thrust, withdraw_burn
from stream_tracker.catalog.manoeuvres.burn_test import Burn
from stream_tracker.catalog.manoeuvres.detection import burn_worths
from stream_tracker.catalog.manoeuvres.noise_levels import LEVELS, LOG_THRUSTING_ODDS, QUIET, SMALL_BURNS, NoiseLevel
from stream_tracker.catalog.state import Track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.estimation.filters.process_noise import own_noise, process_noise
from stream_tracker.estimation.least_squares.batch import degrees_of_freedom, is_bound
from stream_tracker.estimation.least_squares.linearisation import linearise_under
from stream_tracker.estimation.least_squares.selection import select
from stream_tracker.estimation.thrust import last_entry_sigmas, under
from stream_tracker.observations.polynomial_fit import is_improbable

_FEWEST_MEMBERS = 6  # fewer fit any dynamics, and may be of two co-located objects
_SWITCH_LOG_ODDS = 1.0
_THRUST_LOG_ODDS, _THRUST_SIGMAS = 5.0, 4.0  # before it is announced
_LEAST_THRUST_M_S = 0.3  # a smaller burn is no sign of steady thrust
_NEAR_RAD, _NEAR_IN_AIR_RAD = 3e-4, 1e-2  # of a tracklet that a little thrust could have put there
_ONSET = Dynamics(noise_rtn_m_s=(0.05, 2.0, 0.05))  # thrust that began at some time in a gap, as noise over it


class Choice(NamedTuple):
    """`gain` is the log odds against the track's present dynamics, and `margin` against the best without thrust."""

    gain: float
    margin: float
    start: Orbit
    prior_orbit: Orbit | None
    withdraws: bool  # it does without the last burn


class _Trial(NamedTuple):
    score: float
    level: NoiseLevel
    orbit: Orbit
    prior_orbit: Orbit | None
    withdraws: bool


def _is_in_doubt(track: Track, fit: Refit) -> bool:
    """Most tracks fit well as they are, and must not pay for this."""
    if fit.dynamics.is_active or track.last_burn:
        return True
    solution, members = fit.solution, fit.members
    if len(fit.epochs) < _FEWEST_MEMBERS:
        return False
    if not solution.chosen[:members].all() or fit.problem.weights[:members].min() < 1 or is_rising(fit.orbit):
        return True
    if is_improbable(solution.chi_square, float(degrees_of_freedom(fit.problem, solution.chosen)), 1.7):
        return True
    strays = [place for place in range(members, len(fit.epochs)) if not (fit.holders[place] or solution.chosen[place])]
    if not strays:
        return False
    miss_rad = np.abs(solution.residuals_rad[strays]).max(axis=1).min()
    if not feels_air(solution.mean):
        return bool(miss_rad < _NEAR_RAD)
    # Thrust soon takes a low object far ahead, but not between members that fit without it.
    recent = fit.epochs[max(members - RECENT_MEMBERS, 0)]
    return bool(miss_rad < _NEAR_IN_AIR_RAD) or any(fit.epochs[place] > recent for place in strays)


def is_rising(orbit: Orbit) -> bool:
    """Negative drag is thrust."""
    return not orbit.dynamics.thrusting and last_entry_sigmas(orbit) < -3


def _trials(
    store: TrackStore, track: Track, fit: Refit, prior_orbit: Orbit | None, withdraws: bool
) -> Iterator[_Trial]:
    """One for each level of noise, on the tracklets of a fit that no other track holds."""
    places = [place for place, holder in enumerate(fit.holders) if not holder or fit.solution.chosen[place]]
    burned = len(track.manoeuvres) > withdraws
    levels = [level for level in LEVELS if level is not QUIET or not burned]
    start = Orbit(fit.problem.epoch, fit.problem.orbit, fit.solution.covariance, fit.dynamics)  # its trajectory is kept
    problems = linearise_under(
        store.table,
        fit.problem.indices[places],
        start,
        fit.solution.mean,
        prior_orbit,
        (level.of(fit.dynamics) for level in levels),
    )
    costs = (fit.problem.peaks - burn_worths(store, fit, fit.epochs[0], fit.epochs[fit.members - 1]))[places]
    given = np.maximum(fit.solution.chosen, fit.mask(list(range(fit.members))))[places]
    extra = LOG_THRUSTING_ODDS * fit.dynamics.thrusting
    if track.last_burn and not withdraws:
        extra += track.last_burn.log_chance
    for level, problem in zip(levels, problems, strict=True):
        found = select(problem, store.table.rows, problem.peaks - costs, given, store.accept)
        is_present = level.of(fit.dynamics) == track.orbit.dynamics and not withdraws
        is_checked = found.chosen.sum() + track.settled.count >= _FEWEST_MEMBERS or level is levels[0] or is_present
        if is_checked and is_bound(found.mean) and math.isfinite(found.score):
            log_prior = level.log_prior if not (burned or track.thrust) else 0.5 * level.log_prior
            orbit = Orbit(problem.epoch, found.mean, found.covariance, level.of(fit.dynamics))
            yield _Trial(found.score + log_prior + extra, level, orbit, prior_orbit, withdraws)


def _toggled(store: TrackStore, track: Track, fit: Refit) -> Iterator[_Trial]:
    """The same with thrust solved for in place of drag, or the reverse. Thrust also stands in for the last burn."""
    thrusting = not fit.dynamics.thrusting
    dynamics = SMALL_BURNS.of(
        replace(fit.dynamics, thrusting=thrusting, held_ballistic_m2_kg=thrusting * UNDER_THRUST.held_ballistic_m2_kg)
    )
    prior_orbit, withdraws = track.prior_orbit, bool(thrusting and track.last_burn)
    if withdraws and track.last_burn:
        before = track.last_burn.before
        onset = process_noise(under(before, _ONSET), before.epoch - fit.epochs[0])
        prior_orbit = before.with_estimate(before.epoch, before.mean, before.covariance + onset)
    prior_orbit = prior_orbit and under(prior_orbit, dynamics)
    other = refit(store, track.number, track.members, under(fit.orbit, dynamics), prior_orbit, contest=False)
    for trial in _trials(store, track, other, prior_orbit, withdraws) if other else ():
        if not thrusting or is_thrusting(trial.orbit):
            yield trial


def is_thrusting(orbit: Orbit) -> bool:
    """Whether its thrust is beyond doubt. In the air only a rise is: a fall may be drag."""
    sigmas = last_entry_sigmas(orbit) if orbit.dynamics.thrusting else 0.0
    return (sigmas if feels_air(orbit.mean) else abs(sigmas)) > _THRUST_SIGMAS


def choose_dynamics(store: TrackStore, track: Track, fit: Refit, burn: Burn | None) -> Choice | None:
    """The likeliest dynamics, if the present ones are in doubt. A `burn` that would help them casts doubt too."""
    if not (burn or _is_in_doubt(track, fit)):
        return None
    trials = list(_trials(store, track, fit, track.prior_orbit, False))
    present = next((trial for trial in trials if trial.orbit.dynamics == fit.dynamics), None)
    if track.last_burn:
        trials += _trials(store, track, fit, under(track.last_burn.before, fit.dynamics), True)
    if not trials:
        return None
    best = max(trials, key=lambda trial: trial.score)
    if fit.dynamics.thrusting:
        toggles = not is_thrusting(best.orbit)
    else:
        is_along = best.level.rtn_m_s[1] > SMALL_BURNS.rtn_m_s[1]
        toggles = is_rising(best.orbit) or is_along or bool(burn and abs(burn.along_m_s) > _LEAST_THRUST_M_S)
    if toggles and not track.cluster_id:
        trials += _toggled(store, track, fit)
        best = max(trials, key=lambda trial: trial.score)
    quiet = (one for one in trials if one.level in (QUIET, SMALL_BURNS) and not one.orbit.dynamics.thrusting)
    margin = best.score - max((one.score for one in quiet), default=-math.inf)
    gain = best.score - (present.score if present else best.score - 2 * _SWITCH_LOG_ODDS)
    if gain < _SWITCH_LOG_ODDS and present:
        return Choice(0.0, margin - gain, fit.orbit, track.prior_orbit, False)
    return Choice(gain, margin, best.orbit, best.prior_orbit, best.withdraws)


def follow_choice(store: TrackStore, track: Track, choice: Choice) -> bool:
    """Re-fit the track under the chosen dynamics, and adopt that. False if the fit does not bear the choice out."""
    fit = refit(store, track.number, track.members, choice.start, choice.prior_orbit, contest=False)
    if fit is None or len(fit.chosen) < (1 if choice.prior_orbit else store.min_tracklets):
        return False
    adopt(store, track, fit)
    track.prior_orbit = choice.prior_orbit
    if choice.withdraws and track.last_burn:
        withdraw_burn(store, track, track.last_burn.window)
    return True


def announce_choice(store: TrackStore, track: Track, margin: float) -> None:
    """Tell of thrust, once that is much likelier than none, and larger than the weather's part in drag."""
    orbit = track.orbit
    natural = own_noise(orbit.mean, QUIET.of(orbit.dynamics).row, orbit.epoch)
    natural_m_s = 1000 * math.sqrt(DAY * (natural.along + natural.in_plane))
    if margin > _THRUST_LOG_ODDS and is_thrusting(orbit):
        announce_thrust(store, track, "steady")
    elif margin > _THRUST_LOG_ODDS and max(orbit.dynamics.noise_rtn_m_s) > 4 * natural_m_s:
        announce_thrust(store, track, "intermittent")
