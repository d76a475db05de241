"""Where the residents come to rest by themselves, before anything invades them."""

import itertools

import numpy as np

from popsim.dynamics import components
from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.seasons import Seasons
from popsim.dynamics.system import LocalSystem

MOST_STEPS, MOST_PERIODS = 20_000, 500
GONE = 1e-10  # of its typical size: a resident that settles below this has died out
REPEAT = 1e-9  # relative: how closely they must follow the seasons


def settled(system: LocalSystem, start: np.ndarray, seasons: Seasons) -> np.ndarray:
    """The value of each leaf in each phase."""
    throughout = np.tile(start, (len(seasons.times), 1))
    if not system.change(throughout, seasons.times).any():
        return system.held(throughout)
    if not seasons.period:
        leaves = _steady(system, start)
    else:
        leaves = (_cycle if system.is_map else _orbit)(system, start, seasons)
    if leaves is None:
        raise NotAnalysableError(
            "no_steady_resident",
            f"What is invaded does not settle to a {'cycle' if seasons.period else 'steady state'}"
            ", so there is none to linearise at. Measure `wave_speed` instead.",
        )
    return leaves * system.held(_remains(system, np.abs(leaves[:, : len(start)]).max(axis=0)))


def _remains(system: LocalSystem, state: np.ndarray) -> np.ndarray:
    """The classes of a variable stay or go together."""
    owners = components.owners(system.whole)
    return np.bincount(owners, ~(np.abs(state) < GONE * system.typical))[owners] > 0


def _steady(system: LocalSystem, start: np.ndarray) -> np.ndarray | None:
    state = _iterated(system, start) if system.is_map else _integrated(system, start)
    state = np.where(_remains(system, state), state, 0)
    # One class may be fading while the others rest.
    slack = 1e5 * system.rounding(state) + GONE * system.typical * bool(system.whole.sets)
    if not ((np.abs(system.change(state)) <= slack).all() and np.isfinite(state).all()):
        return None
    slopes, present = system.slopes(system.held(state)), system.among(np.flatnonzero(state))
    values = system.spectrum(slopes, system.delays(), present) if state.any() else state
    is_stable = (np.abs(values) <= 1 + 1e-9 if system.is_map else values.real <= 1e-9).all()
    return system.held(state)[None] if is_stable else None


def _cycle(system: LocalSystem, start: np.ndarray, seasons: Seasons) -> np.ndarray | None:
    period, (variables, backs) = len(seasons.times), system.reads
    states, last = system.iterate(start, period=period), np.inf * start
    for _ in range(max(MOST_STEPS // period, MOST_PERIODS // 10)):
        cycle = np.array(list(itertools.islice(states, period)))  # after each phase
        if _repeats(system, cycle, last):
            return cycle[(np.arange(period)[:, None] - 1 - backs) % period, variables]
        last = cycle
    return None


def _orbit(system: LocalSystem, state: np.ndarray, seasons: Seasons) -> np.ndarray | None:
    from scipy.integrate import solve_ivp

    options = {"rtol": 1e-11, "atol": 1e-14 * system.typical, "max_step": seasons.period / 50}
    span, times = (0, seasons.period), np.append(seasons.times, seasons.period)
    for _ in range(MOST_PERIODS):
        found = solve_ivp(lambda t, x: system(x, t), span, state, "LSODA", times, **options)
        if not found.success:
            break
        if _repeats(system, found.y[:, -1], state):
            return found.y[:, :-1].T
        state = found.y[:, -1]
    return None


def _repeats(system: LocalSystem, now: np.ndarray, last: np.ndarray) -> bool:
    return bool((np.abs(now - last) <= REPEAT * np.abs(now) + 1e-3 * GONE * system.typical).all())


def _iterated(system: LocalSystem, state: np.ndarray) -> np.ndarray:
    for later in itertools.islice(system.iterate(state), 50, MOST_STEPS, 50):
        if not (np.abs(later - state) > 1e-14 * np.abs(later) + 1e-20 * system.typical).any():
            break
        state = later
    return state


def _integrated(system: LocalSystem, state: np.ndarray) -> np.ndarray:
    from scipy.integrate import LSODA

    rate = np.abs(system.change(state) / system.typical).max()
    solver = LSODA(
        lambda _, x: system(x), 0, state, 1e9 / rate, rtol=1e-10, atol=1e-14 * system.typical
    )
    for _ in range(MOST_STEPS if np.isfinite(rate) else 0):
        if solver.status == "running":
            solver.step()
    return solver.y
