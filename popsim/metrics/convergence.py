"""How much each metric owes to the grid: its change when dx is halved, and the extent doubled."""

from typing import Any

from popsim.errors import InputError
from popsim.metrics.extent import doubled
from popsim.metrics.outcomes import NUMERIC, Outcomes, objects
from popsim.metrics.run import Columns, Run
from popsim.operators.forcing import stacks_in
from popsim.spec.vary import find_key, vary

NOTABLE = 0.01  # a relative change with dx that earns a warning


def convergence(run: Run) -> Columns:
    experiment, grid, base = run.experiment, run.experiment.grid, run.outcomes
    if (
        not grid.shape
        or experiment.quantities.fields.keys() - set(grid.axes)
        or stacks_in(experiment.quantities.formulas.values())
        or experiment.habitat is not None
    ):
        reason = (
            "its maps fix the grid. Try finer maps" if grid.shape else "it has no grid. Remove it"
        )
        message = f"`convergence` cannot vary this run, since {reason}."
        run.warn_all("no_convergence", message)
        return {}
    if any(variable.counts for variable in experiment.model.variables.values()):
        message = "`convergence` cannot vary this run: a number in each cell depends on its size."
        run.warn_all("no_convergence", f"{message} Remove it.")
        return {}
    names = [name for name, kind in base.kinds.items() if kind != "list"]
    if search := experiment.settings.metrics.threshold:
        path = find_key(experiment, search.vary)
        if path[0] == "space" or path[-1] in experiment.grid_names:
            names = [name for name in names if not name.startswith("threshold")]

    others: dict[str, Outcomes] = {}
    variants = {
        "dx": lambda: vary(experiment, {("space", "dx"): grid.dx / 2}),
        "extent": lambda: doubled(experiment, [True, True]),
    }
    for key, variant in list(variants.items())[grid.lattice :]:
        try:
            others[key] = run.measure(variant(), names)
        except InputError as error:
            run.warn("no_convergence", f"The {key} could not be varied: {error}")

    records = []
    for name in names:
        if base.kinds[name] in NUMERIC and base.value(name) is not None:
            changes = {key: _change(base, others.get(key), name) for key in variants}
            records.append({"metric": name, **changes})
    if experiment.stochastic:
        message = "Another grid gets other random numbers, so these changes include chance."
        run.warn("convergence_includes_chance", f"{message} Compare replicated sweeps instead.")
    elif "dx" in others and (moved := [name for name in names if _moved(base, others["dx"], name)]):
        message = (
            f"Halving dx changes {', '.join(moved)} by more than {NOTABLE:.0%}. Use a smaller dx."
        )
        run.warn("not_converged", message)
    return {"convergence": objects([records])}


def _change(base: Outcomes, other: Outcomes | None, name: str) -> Any:
    before, after = base.value(name), other.value(name) if other else None
    return None if before is None or after is None else float(after - before)


def _moved(base: Outcomes, other: Outcomes, name: str) -> bool:
    before, after = base.value(name), other.value(name)
    if base.kinds[name] != "number" or before is None or after is None:
        return before != after and base.kinds[name] != "whole"
    died_out = name.startswith(("final_", "late_")) and base.value("regime") == "extinct"
    is_error = name in ("growth_rate_error", "lyapunov_error", "wave_speed_error")
    return not died_out and not is_error and abs(after - before) > NOTABLE * abs(before)
