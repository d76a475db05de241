"""Metrics that are found in different ways must agree, or else say that they do not."""

from collections.abc import Iterator

import numpy as np

from popsim.dynamics import components
from popsim.metrics.run import Run

CODE = "metrics_disagree"
NEAR_ZERO = 1e-3  # an exponent, for each step, that a run of usual length cannot tell from 0
NEUTRAL = 1e-9  # and one that is 0 but for round-off
SAME_STATE = 0.05  # relative: a run that has all but settled may be this far from its end
GRID_ALLOWANCE = 0.01  # of a speed: cells a quarter of a kernel wide add up to a third of this


def check_consistency(run: Run) -> None:
    for check in (_regime_and_persistence, _regime_and_exponent, _rest_and_equilibria, _speeds):
        for member, message in check(run):
            run.warn(CODE, message, member)


def _warned(run: Run, member: int, *codes: str) -> bool:
    return any(notice.code in codes for notice in run.outcomes.warnings.get(member, ()))


def _regime_and_persistence(run: Run) -> Iterator[tuple[int, str]]:
    metrics, model = run.outcomes.metrics, run.experiment.model
    if "regime" not in metrics:
        return
    regime, persists = metrics["regime"], metrics["persists"] == 1
    lost = [~np.isnan(metrics[f"extinction_step_{v}"]) for v in model.mortal]
    nothing_left = np.all(lost, axis=0) if model.mortal != model.signed else ~persists
    members = np.flatnonzero(nothing_left & run.finite)
    lively = members[~np.isin(regime[members], ("extinct", "unsettled"))]
    for member in [*lively.tolist(), *np.flatnonzero(persists & (regime == "extinct")).tolist()]:
        if not _warned(run, member, "level_matters", "still_falling"):
            message = (
                f"`regime` is {regime[member]}, but `persists` is {str(persists[member]).lower()}. "
                "Only the latter reads metrics.persists.level: choose one that suits these "
                "densities, or raise `steps`."
            )
            yield member, message


def _regime_and_exponent(run: Run) -> Iterator[tuple[int, str]]:
    metrics = run.outcomes.metrics
    if "regime" not in metrics or "lyapunov" not in metrics:
        return
    regime, exponent = metrics["regime"], metrics["lyapunov"]
    doubt = np.maximum(3 * metrics["lyapunov_error"], NEAR_ZERO / run.experiment.measured.dt)
    orderly = np.isin(regime, ("fixed_point", "cycle", "quasiperiodic"))
    transient = "The run may still be in a transient: raise `steps` and metrics.lyapunov.steps."
    unstable = (
        "The run may rest on an unstable state: one that an absent species could invade, or that "
        "only the symmetry of the start keeps. Disturb the start, or raise `steps`."
    )
    at_rest = (regime == "fixed_point") | (regime == "cycle") & (run.experiment.model.form == "map")
    neutral = (
        "Some change neither grows nor dies away, as one in a conserved total or an unused "
        "variable does. That hides how fast the others die away."
    )
    for members, sign, advice in (
        (at_rest & (np.abs(exponent) * run.experiment.measured.dt < NEUTRAL), "is nil", neutral),
        ((regime == "chaotic") & (exponent <= doubt), "is not clearly positive", transient),
        ((regime == "quasiperiodic") & (exponent < -doubt), "is negative", transient),
        (orderly & (exponent > doubt), "is positive", unstable),
    ):
        for member in np.flatnonzero(members).tolist():
            message = (
                f"`regime` is {regime[member]}, but `lyapunov` {sign} ({exponent[member]:.2g})."
            )
            if not _warned(run, member, "unstable_state"):
                yield member, f"{message} {advice}"


def _rest_and_equilibria(run: Run) -> Iterator[tuple[int, str]]:
    metrics, experiment = run.outcomes.metrics, run.experiment
    if not {"regime", "equilibria"} <= metrics.keys() or experiment.grid.shape:
        return
    count = len(experiment.model.variables)
    owners, widths = components.owners(experiment.model), components.widths(experiment.model)
    for member in np.flatnonzero(metrics["regime"] == "fixed_point").tolist():
        listed, last = metrics["equilibria"][member], run.summary.last[0, :count, member]
        if listed is None or _warned(run, member, "equilibria_not_isolated", "search_incomplete"):
            continue
        reach = SAME_STATE * np.abs(last) + SAME_STATE**4 * run.summary.highest[:count, member]
        totals = (np.bincount(owners, widths * np.hstack([*it["state"].values()])) for it in listed)
        if not any((np.abs(total - last) <= reach).all() for total in totals):
            message = (
                "The run comes to rest at a state that `equilibria` does not list. An event or the "
                "`floor` may have put it there, or the search missed it: start `initial` near it."
            )
            yield member, message


def _speeds(run: Run) -> Iterator[tuple[int, str]]:
    metrics = run.outcomes.metrics
    if "wave_speed" not in metrics or "linear_speed" not in metrics:
        return
    speed, limit = metrics["wave_speed"][0], metrics["linear_speed"][0]
    if _warned(run, 0, "front_accelerating") and np.isfinite(limit):
        message = f"The front accelerates, but `linear_speed` is {limit:.4g}."
        yield 0, f"{message} It is probably still gathering speed: raise `steps`."
    elif speed > limit + GRID_ALLOWANCE * abs(limit) and not _warned(run, 0, "may_be_pushed"):
        message = (
            f"`wave_speed` is {speed:.4g}, but a pulled front cannot outrun `linear_speed`, "
            f"{limit:.4g}, for long. A start with a long tail, an event, a coarse grid or a low "
            "level can make it seem to: start from a block, halve dx, or raise `steps`."
        )
        yield 0, message
    elif speed <= 0 < limit and not _warned(run, 0, "idealised_speed"):
        message = (
            f"The front does not advance, but `linear_speed` is {limit:.4g}. That speed is for an "
            "unbounded habitat without events: widen the domain, or raise `steps`."
        )
        yield 0, message
