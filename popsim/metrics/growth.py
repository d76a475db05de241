"""The `growth_rate` metric: an eigenvalue where there is one, and else from a long simulation."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from popsim.dynamics import components
from popsim.dynamics.autonomy import NotAnalysableError, fixed_equations
from popsim.dynamics.findings import Findings, unmeasured
from popsim.dynamics.growth import components_of, local_growth
from popsim.dynamics.rare import rare_variables, with_mean_counts
from popsim.dynamics.seasons import is_oscillating
from popsim.engine.loop import Stepper, make_stepper, simulate
from popsim.engine.start import start_of
from popsim.equations.tree import without_space
from popsim.errors import InputError, Notice, placed
from popsim.metrics.tangents import TangentGrowth
from popsim.operators.forcing import stacks_in
from popsim.space.grid import Grid
from popsim.spec.experiment import Experiment
from popsim.spec.landscape import is_auto
from popsim.spec.quantities import CHANCE, TIME
from popsim.system import machine

AT = ("metrics", "growth_rate")
STEPS, GRID_STEPS = 50_000, 2000  # that are simulated by default. In continuous time, the second
MAP_STRIDE = 7  # steps between rescalings. Few cycles share it, so all their phases are seen
BATCHES = 40
DRIFT = 5  # standard errors between the two halves, which show that there is no one rate


def check_growth(experiment: Experiment) -> None:
    if experiment.settings.metrics.growth_rate.spatial:
        with placed(*AT, "spatial"):
            if not experiment.grid.shape:
                raise InputError("needs a grid, and this run has `space: none`. Remove it.")
            if is_auto(experiment.settings.space):
                raise InputError("needs a habitat of known size, not `extent: auto`. Give one.")


def growth_rates(batch: Experiment) -> list[Findings]:
    """For each member. Those in good and bad years are simulated side by side."""
    batch = with_mean_counts(batch)
    each = [batch.select(member) for member in range(batch.members)]
    try:
        if CHANCE in batch.variation and len({repr(rare_variables(e)) for e in each}) == 1:
            return _simulated(batch)
    except NotAnalysableError:
        pass  # each member will say why
    return list(map(_growth_rate, each))


def is_an_eigenvalue_in_one_place(experiment: Experiment) -> bool:
    is_local = not experiment.settings.metrics.growth_rate.spatial
    return is_local and CHANCE not in with_mean_counts(experiment).variation


def _growth_rate(experiment: Experiment) -> Findings:
    try:
        with np.errstate(all="ignore"), machine.one_blas_thread():
            return _by_eigenvalue(experiment) or _simulated(experiment)[0]
    except NotAnalysableError as refusal:
        return unmeasured(refusal.code, f"growth_rate is null. {refusal}")


def _by_eigenvalue(experiment: Experiment) -> Findings | None:
    if is_an_eigenvalue_in_one_place(experiment):
        try:
            return local_growth(experiment)
        except NotAnalysableError as refusal:
            if refusal.code not in ("varies_in_time", "no_steady_resident", "no_convergence"):
                raise
    elif experiment.variation.isdisjoint((CHANCE, TIME)):
        rare, _ = rare_variables(experiment)
        if len(rare) == len(experiment.model.variables):
            from popsim.dynamics.spatial.growth import spatial_growth

            return spatial_growth(experiment)
    return None


def _simulated(experiment: Experiment) -> list[Findings]:
    """By the tangent equations of a run in which the rare variables are absent."""
    rare, started = rare_variables(experiment.select(0))
    is_random, options = CHANCE in experiment.variation, experiment.settings.metrics.growth_rate
    if not is_random:
        equations = fixed_equations(experiment, in_space=options.spatial, in_time=True)
        if not is_oscillating(equations, experiment.quantities.values):
            reason = "The model changes with t and never comes back, so it has no one growth rate."
            raise NotAnalysableError("varies_in_time", f"{reason} Give what changes a fixed value.")
    invaded = _without_invader(experiment, started).measured
    is_map = invaded.model.form == "map"
    stride = MAP_STRIDE if is_map else 1
    steps = options.steps or (STEPS if is_map and not invaded.grid.shape else GRID_STEPS)
    stepper = make_stepper(invaded, with_tangent=True)
    with np.errstate(all="ignore"):
        growth = _Structure(invaded, stepper, rare, stride, steps // stride, BATCHES)
        simulate(invaded, stepper, [growth], 0, until=growth.steps)
        return [_findings(growth, member, is_random) for member in range(invaded.members)]


def _without_invader(experiment: Experiment, started: list[str]) -> Experiment:
    """Without events or a floor; and without its grid, unless the metric is `spatial`."""
    settings, quantities = experiment.settings, experiment.quantities
    starts: dict[str, Any] = {v: s if v in started else 0.0 for v, s in settings.initial.items()}
    metrics = settings.metrics.model_copy(update={"wave_speed": None})
    changes = {"initial": starts, "history": {}, "events": [], "floor": 0.0, "metrics": metrics}
    changes["steps"] = settings.steps or 1
    if experiment.grid.shape and not settings.metrics.growth_rate.spatial:
        local = (without_space(equation) for equation in experiment.model.equations.values())
        stacks = (key for key, formula in quantities.formulas.items() if stacks_in([formula]))
        used = set().union(*map(quantities.sources, local))
        if uneven := used & {*quantities.fields, *stacks}:
            reason = f"The model differs from place to place, through {min(uneven).split()[0]}."
            raise NotAnalysableError("varies_in_space", f"{reason} Add `spatial: true`.")
        for variable in started:
            fields = start_of(experiment, variable).reshape(experiment.model.sizes[variable], -1)
            means = (fields.sum(axis=1) / experiment.habitat_cells).tolist()
            starts[variable] = means if experiment.model.over(variable) else means[0]
        kept = quantities.only_for(*experiment.model.expressions).formulas
        experiment = replace(
            experiment, grid=Grid(), habitat=None, quantities=replace(quantities, formulas=kept)
        )
        changes["space"] = "none"
    return replace(experiment, settings=settings.model_copy(update=changes))


class _Structure(TangentGrowth):
    """Also adds up each component's share of the rare population."""

    shares: Any = 0.0

    def look(self, step: int, stepper: Stepper) -> None:
        super().look(step, stepper)
        if self.round > 0:
            present = [self.fields([variable])[0].sum(axis=2) for variable in self.variables]
            numbers = np.hstack(present) * self.widths
            self.shares += numbers / numbers.cumsum(axis=1)[:, -1:]

    @cached_property
    def block(self) -> np.ndarray:
        return components_of(self.experiment.model, self.variables)

    @cached_property
    def widths(self) -> np.ndarray:
        return components.widths(self.experiment.model)[self.block]


def _findings(growth: _Structure, member: int, is_random: bool) -> Findings:
    means, error = growth.batch_means[member], growth.standard_error[member]
    exponent = means.mean() if is_random else growth.smooth_mean[member]
    is_map = growth.experiment.model.form == "map"
    if growth.vanished[member] and is_map:
        message = "Some steps leave nothing of a rare population, so its growth rate is 0."
        return Findings(
            {"growth_rate": 0.0, "growth_rate_error": 0.0}, (Notice("wiped_out", message),)
        )
    if not np.isfinite(exponent) or growth.round < growth.kept:
        reason = "The residents, or the growth per head of what is rare, do not stay finite."
        return unmeasured("no_eigenvalues", f"growth_rate is null. {reason}")
    rate = np.exp(exponent) if is_map else exponent
    shares = np.zeros(sum(growth.experiment.model.sizes.values()))
    shares[growth.block] = growth.shares[member] / growth.kept
    values: dict[str, Any] = {
        "growth_rate": float(rate),
        "growth_rate_error": float(error * (rate if is_map else 1)),
    }
    values["stable_structure"] = shares.tolist() if (shares >= 0).all() else None
    halves = means.reshape(2, -1)
    noise = np.sqrt(halves.var(axis=1, ddof=1).sum() / halves.shape[1])
    if abs(np.diff(halves.mean(axis=1))[0]) <= DRIFT * noise + 1e-9 * (1 if is_map else abs(rate)):
        return Findings(values)
    message = (
        "The growth rate still drifts from the first half of its simulation to the second. Raise "
        "metrics.growth_rate.steps, or take any trend out of the model."
    )
    return Findings(values, (Notice("not_converged", message),))
