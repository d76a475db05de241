"""Every model of the zoo, against a short script for it.

The work is the spec's own run. Where the spec varies a parameter to find bifurcations, it is what
a script would do instead: a sweep over that range. No script has the analyses, so they are off.
"""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import popsim
from benchmarks.baselines import zoo_flows, zoo_maps
from benchmarks.timing import Row, ratios, seconds
from popsim.models.library import zoo_names, zoo_path

ANALYSES = "bifurcations", "equilibria", "lyapunov", "linear_speed", "threshold", "sensitivity"
POINTS, POINTS_IN_SPACE = 1000, 50
SWEPT = {"lpa_beetle": ("c_pa", 0, 1, POINTS), "food_chain": ("b", 2, 3.2, 300)}
KEYS = {"beverton_holt_line": "final_total_N", "good_and_bad_years": "growth_rate"}
# How closely the two must agree, where chance, chaos or the script's own scheme keeps them apart.
AGREEMENT = {"contact_process": 0.3, "extinction_risk": 0.05, "nicholson_bailey": 0.2}
AGREEMENT |= {"raster_barrier": 1e-3, "washout": 0.03, "food_chain": 0.05, "fat_tails": 1e-4}
AGREEMENT |= {"good_and_bad_years": 0.02}
FIXED_TOLERANCE = {"washout": 1e-6, "food_chain": 1e-8}  # for the same reasons


def case(name: str) -> tuple[Callable[[], np.ndarray], list[np.ndarray], str]:
    """popsim's work, the script's arguments, and both in words."""
    changes = {f"metrics.{metric}": False for metric in ANALYSES}
    changes |= {} if name in KEYS else {"metrics.growth_rate": False}
    written, experiment = popsim.load(zoo_path(name)), popsim.load(zoo_path(name), changes)
    key = KEYS.get(name, f"final_mean_{next(iter(experiment.model.variables))}")
    swept = SWEPT.get(name)
    if wanted := written.settings.metrics.bifurcations:
        swept = wanted.vary, *wanted.range, POINTS_IN_SPACE if written.grid.shape else POINTS
    if swept:
        values = np.linspace(*swept[1:])
        sweep = partial(popsim.sweep, experiment, vary={swept[0]: values}, jobs=1)
        return lambda: sweep().metrics[key], [values], f"{len(values):,} values of `{swept[0]}`"
    if experiment.settings.sweep:
        return lambda: popsim.sweep(experiment, jobs=1).metrics[key].mean(), [], "its sweep"
    return lambda: popsim.run(experiment).metrics[key], [], "one run"


def matched(name: str, script: Callable[..., Any], found: np.ndarray) -> Callable[[], Any]:
    """With the quicker solver, at the loosest tolerance at which it is as close as popsim."""
    if name in FIXED_TOLERANCE:
        candidates = [partial(script, s, FIXED_TOLERANCE[name]) for s in zoo_flows.SOLVERS]
        return min(candidates, key=seconds)
    solvers = (
        zoo_flows.SOLVERS[::-1] if popsim.load(zoo_path(name)).transports else zoo_flows.SOLVERS
    )
    exact, best, least = script(solvers[0], 3e-13), partial(script, solvers[0], 1e-12), math.inf
    for solver in solvers:
        for tolerance in 10.0 ** -np.arange(4, 12.1, 0.5):
            started, trial = time.perf_counter(), partial(script, solver, tolerance)
            error, taken = np.abs(trial() - exact).max(), time.perf_counter() - started
            if taken > least:
                break
            if error <= np.abs(found - exact).max() or tolerance < 2e-12:
                best, least = trial, taken
                break
    return best


def zoo(names: list[str] | None = None) -> Iterator[Row]:
    gains = {}
    for name in names or zoo_names():
        ours, arguments, work = case(name)
        found = np.asarray(ours(), float)
        if hasattr(zoo_maps, name):
            theirs = partial(getattr(zoo_maps, name), *arguments)
        else:
            theirs = matched(name, partial(getattr(zoo_flows, name), *arguments), found)
        # The median, since some values of a parameter are chaotic.
        miss = np.median(np.abs(theirs() - found)) / np.abs(found).max()
        assert miss < AGREEMENT.get(name, 1e-5), (name, miss)
        [gains[name]] = ratios(ours, theirs, rounds=3 if seconds(theirs) > 0.5 else 9)
        yield Row(f"`{name}`, {work}", "speed against its script", gains[name], least=0.8)
    mean, worst = statistics.geometric_mean(gains.values()), min(gains, key=gains.__getitem__)
    yield Row(f"the zoo's {len(gains)} models", "geometric mean of those speeds", mean, least=4)
    yield Row("the zoo", f"the worst of them (`{worst}`)", gains[worst], least=0.8)
