"""Every kind of figure, and which of them suits a result."""

from __future__ import annotations

import importlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from popsim.errors import InputError

if TYPE_CHECKING:
    from popsim.plot.request import Request
    from popsim.plot.results import Selection
    from popsim.plot.sheet import Sheet

MOST_MAPS = 12  # in one figure
# The fields of a request that only some kinds use, and the options that set them.
OPTIONS = {
    "variables": "--variable",
    "metrics": "--metric",
    "x": "--x",
    "times": "--times",
    "between": "--between",
    "tangent": "--tangent",
    "log": "--log",
    "animated": "a .gif",
}


@dataclass(frozen=True)
class FigureKind:
    module: str  # it has a function named like the kind, and is imported only to draw
    about: str
    takes: str = ""  # which of OPTIONS

    @property
    def of_sweep(self) -> bool:
        return "x" in self.takes.split()


KINDS = {
    "profiles": FigureKind(
        "profiles", "density along a line, and the front", "variables times between log animated"
    ),
    "front": FigureKind("series", "the front's position against time", "between"),
    "spacetime": FigureKind("fields", "a line through time, in colour", "variables between log"),
    "snapshots": FigureKind(
        "fields", "a plane or automaton, a row a species", "variables times between log animated"
    ),
    "arrival": FigureKind("fields", "when the population reached each place"),
    "ensemble": FigureKind(
        "ensembles", "maps over the replicates of a sweep", "variables times log"
    ),
    "series": FigureKind("series", "totals and probes against time", "variables between log"),
    "phase": FigureKind("phase", "one variable against another", "variables between"),
    "growth": FigureKind("growth", "the local growth curve, with equilibria", "times tangent"),
    "cobweb": FigureKind("growth", "each density against the last, with a path", "times between"),
    "kernel": FigureKind("kernels", "the dispersal kernels"),
    "structure": FigureKind(
        "structure", "the classes through time, and in the end", "variables between log"
    ),
    "patches": FigureKind(
        "patches", "patches on their coordinates", "variables times between log animated"
    ),
    "projection": FigureKind("matrices", "the matrix or kernel of a rare population"),
    "elasticity": FigureKind("matrices", "elasticities, as heat maps and bars"),
    "branches": FigureKind("branches", "equilibria and cycles, solid where stable", "variables"),
    "orbit": FigureKind("orbits", "a sweep's long-run values", "variables x between log"),
    "metric": FigureKind("metrics", "a sweep's metrics against a key", "variables metrics x log"),
    "regimes": FigureKind("heatmaps", "regimes over two swept keys", "metrics x"),
    "heatmap": FigureKind("heatmaps", "a metric over two swept keys", "variables metrics x log"),
    "boundaries": FigureKind("branches", "bifurcations against a swept key", "variables x log"),
    "fit": FigureKind("fits", "a fit's data, residuals and estimates together", "variables log"),
    "data": FigureKind("fits", "the data against the fit, with a predictive band", "variables log"),
    "residuals": FigureKind("fits", "a fit's residuals, in three ways", "variables"),
    "estimates": FigureKind("estimates", "each estimate's profile or posterior", "variables"),
    "pairs": FigureKind("estimates", "the draws of the estimates, two by two", "variables"),
}


def draw(results: Sequence[Selection], request: Request) -> Sheet:
    from popsim.plot.choosing import against, with_picks

    results = with_picks(against(results, request.x) if request.x else results, request)
    name = request.kind or suited(results, request)
    for field, option in OPTIONS.items():
        value = getattr(request, field)
        if (
            value not in (None, ())
            and value is not False
            and field not in KINDS[name].takes.split()
        ):
            takers = [other for other, kind in KINDS.items() if field in kind.takes.split()]
            raise InputError(f"--kind {name} cannot use {option}. These can: {', '.join(takers)}.")
    module = importlib.import_module(f"popsim.plot.{KINDS[name].module}")
    return getattr(module, name)(results, request)


def suited(results: Sequence[Selection], request: Request) -> str:
    from popsim.plot.metrics import TELLING

    first = results[0]
    if request.tangent is not None:
        return "growth"
    if first.file.kind == "fit" and not (
        results[1:] or request.animated or request.times or request.between
    ):
        return "fit"
    asks_other = request.metrics or request.x or request.animated or request.between
    if first.file.ensemble and not asks_other and math.prod(map(len, first.free)) <= MOST_MAPS:
        return "ensemble"
    pictures = request.animated or request.times
    if first.free and not pictures:
        return _for_sweep(results, request)
    if request.metrics or (
        first.has_draws
        and not pictures
        and not request.variables
        and any(name in first for name in TELLING)
    ):
        return "metric"
    if not pictures and all("branch_count" in result for result in results):
        return "branches"
    if not pictures and all("sensitivity_count" in result for result in results):
        return "elasticity"
    if not first.spatial and any(first.classes_of(v) and v in first for v in first.variables):
        if pictures or _is_a_network(first):
            return "patches"
        if not results[1:] and first.replicates == 1:
            return "structure"
    dimensions = {result.dimensions for result in results}
    if not pictures and (len(dimensions) > 1 or dimensions == {0} or first.replicates > 1):
        return "series"
    if first.dimensions != 1:
        return "snapshots"
    return "profiles" if pictures or "front" in first else "spacetime"


def _is_a_network(run: Selection) -> bool:
    from popsim.plot.patches import coordinates
    from popsim.plot.rules import experiment_of

    try:
        sets = experiment_of(run).model.sets
    except InputError:  # its table has gone
        return False
    return all(
        coordinates(sets[name].columns) for name in filter(None, map(run.classes_of, run.variables))
    )


def _for_sweep(results: Sequence[Selection], request: Request) -> str:
    from popsim.plot.branches import varied
    from popsim.plot.choosing import horizontal
    from popsim.plot.metrics import TELLING

    first = results[0]
    axis = horizontal(first, request)
    if not request.metrics and varied(first) not in (None, axis.name):
        return "boundaries" if axis.numeric and len(axis) > 4 else "branches"
    if axis.scattered:
        return "metric" if request.metrics or len(axis) > 4 else "series"
    measured = request.metrics or any(name in first for name in TELLING if name != "lyapunov")
    plain = not measured and first.replicates == 1 and first.form != "automaton"
    if sum(len(other) > 6 for other in first.free) > 1:
        return "regimes" if plain and not request.variables else "heatmap"
    if plain and axis.numeric and len(axis) >= 20:
        regimes = first.read("regime")
        if any((regimes == regime).any() for regime in ("cycle", "quasiperiodic", "chaotic")):
            return "orbit"
    return "orbit" if any(varied(r) == axis.name and not r.free for r in results) else "metric"
