"""The `sensitivity` metric: from eigenvectors where those give it, and else by differences."""

import functools
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.findings import Findings, unmeasured
from popsim.errors import InputError, Notice
from popsim.formats.names import match_name, suggestion
from popsim.formats.text import first_few
from popsim.metrics.growth import is_an_eigenvalue_in_one_place
from popsim.metrics.outcomes import NUMERIC, Kind
from popsim.metrics.sensitivity.differences import NoSlopeError, slope
from popsim.metrics.sensitivity.parameters import Target, cut_offs, parameters
from popsim.spec.experiment import Experiment
from popsim.system import machine
from popsim.system.signals import check_cancelled

OF_EQUATIONS = ("growth_rate", "linear_speed")
MOST_NAMED = 5  # parameters, in a message


def check_sensitivity(experiment: Experiment, kinds: Mapping[str, Kind]) -> None:
    measured_result(experiment, kinds)
    parameters(experiment)


def measured_result(experiment: Experiment, kinds: Mapping[str, Kind]) -> str:
    written = experiment.settings.metrics.sensitivity.of
    numeric = [name for name, kind in kinds.items() if kind in NUMERIC]
    if (found := match_name(written, numeric)) is None:
        cause = f"cannot be {written}, which is no number that this run measures."
        raise InputError(
            f"{cause} {suggestion(written, numeric)}", ("metrics", "sensitivity", "of")
        )
    return found


def sensitivity(
    experiment: Experiment,
    metric: str,
    kind: Kind,
    result: float,
    measure: Callable[[Experiment], float],
) -> Findings:
    """`measure` gives the metric in another experiment. In this one it gave `result`."""
    if not np.isfinite(result):
        return unmeasured("no_sensitivity", f"sensitivity is null, because {metric} is.")
    wanted, exact, refusal = parameters(experiment), {}, ""
    if kind != "number":
        refusal = "takes whole values only"
    elif experiment.counts_individuals and not metric.startswith(OF_EQUATIONS):
        refusal = "comes from random counts, which move in steps"
    else:
        try:
            exact = _from_eigenvectors(experiment, metric, wanted)
        except NotAnalysableError as error:
            refusal = f"is not smooth there: {error}" * (error.code == "not_smooth")

    def at(parameter: Target, index: tuple[int, ...], value: float) -> float | None:
        check_cancelled()
        try:
            return measure(parameter.changed(experiment, index, value))
        except InputError:
            return None

    records, gaps = [], defaultdict(dict)  # type: ignore[var-annotated]
    cutting = cut_offs(experiment)
    for parameter in wanted:
        known = exact.get(parameter.quantity or "")
        slopes = None if known is None else parameter.arranged(known)
        for index in parameter.indices:
            value, found = float(parameter.values[index]), None
            try:
                if refusal:
                    raise NoSlopeError(refusal)
                changing = functools.partial(at, parameter, index)
                found = (
                    float(slope(changing, value, result) if slopes is None else slopes[index]) + 0.0
                )
                # An eigenvector cannot feel a cut-off move, and nor can a step that passes no cell.
                if (axis := cutting.get(parameter.quantity)) and (slopes is not None or not found):
                    raise NoSlopeError(f"moves in steps as a cut-off passes the values of {axis}")
            except NoSlopeError as reason:
                found = None
                gaps[str(reason)][parameter.written] = None
            elasticity = found * value / result + 0.0 if found is not None and result else None
            record: dict[str, Any] = {"parameter": parameter.written, "index": list(index)}
            records.append(
                record | {"value": value, "sensitivity": found, "elasticity": elasticity}
            )
    notices = (_notice(metric, reason, list(names)) for reason, names in gaps.items())
    return Findings({"sensitivity": records}, tuple(notices))


def _from_eigenvectors(
    experiment: Experiment, metric: str, wanted: list[Target]
) -> dict[str, np.ndarray]:
    from popsim.dynamics import perturbation
    from popsim.dynamics.rare import with_mean_counts

    keys = [parameter.quantity for parameter in wanted if parameter.quantity]
    with np.errstate(all="ignore"), machine.one_blas_thread():
        if metric == "linear_speed":
            return perturbation.of_linear_speed(experiment, keys)
        if metric == "growth_rate" and is_an_eigenvalue_in_one_place(experiment):
            return perturbation.of_growth_rate(with_mean_counts(experiment), keys)
    return {}


def _notice(metric: str, reason: str, names: list[str]) -> Notice:
    subject = f"The sensitivity to {first_few(names, MOST_NAMED)} is null"
    return Notice("not_smooth", f"{subject}, since {metric} {reason}. Sweep it instead.")
