"""A spec's `fit` section and its data, read and checked: all that a fit needs."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.equations.operator import Scope
from popsim.equations.tree import ZERO, Node, labels, name
from popsim.errors import InputError, placed
from popsim.fitting import rows as of_rows
from popsim.fitting.columns import ColumnReader
from popsim.fitting.keys import Key, read_keys
from popsim.fitting.observations import (
    GAP,
    Measurement,
    Observed,
    known_at,
    read_measurement,
    read_values,
)
from popsim.fitting.rows import Rows
from popsim.fitting.stretches import (
    UNPREDICTED,
    Stretches,
    from_censuses,
    state_columns,
    treatment_columns,
    whole_runs,
)
from popsim.fitting.unknowns import Unknowns, read_unknowns
from popsim.formats.tables.labelled import last_row_as_total
from popsim.spec.experiment import Experiment
from popsim.spec.fit import ONE_STEP
from popsim.spec.landscape import is_auto
from popsim.spec.settings import MOST_STEPS, Space

NEEDED = {
    "data": "Name a table, as in `data: counts.csv`.",
    "observe": "Give each column its distribution, as in `observe: {count: poisson(N)}`.",
    "estimate": "Name what is sought, as in `estimate: {r: {range: [0, 5]}}`.",
}


@dataclass(frozen=True)
class Problem:
    asked: Experiment  # as the spec has it
    experiment: Experiment  # in which each unknown and each key under `set` is a plain number
    reader: ColumnReader
    unknowns: Unknowns
    treatments: Mapping[Key, Node]  # the keys under `set`
    treatment_columns: Mapping[str, np.ndarray]  # those that they use, for each stretch
    run_names: Sequence[str]
    stretches: Stretches
    rows: Rows  # in the order of their runs and times, whatever it was in the table
    observed: Sequence[Observed] = ()

    @property
    def one_step(self) -> bool:
        return self.stretches.states is not None

    @property
    def last_step(self) -> int:
        return math.ceil(self.rows.time.max() / self.experiment.dt - 1e-9)

    @property
    def gaps(self) -> np.ndarray:
        """For each row, the time since its stretch began."""
        return self.rows.time - self.stretches.start[self.stretches.of_row]

    @property
    def values(self) -> np.ndarray:
        """All that was observed, column after column."""
        return np.concatenate([each.values for each in self.observed])

    @property
    def value_rows(self) -> Rows:
        return self.rows[np.concatenate([each.places for each in self.observed])]

    @property
    def data_digest(self) -> str:
        """Two fits have the same if they score the same numbers."""
        return hashlib.sha256(np.sort(self.values + 0.0).astype("<f8").tobytes()).hexdigest()

    def generator(self, purpose: str) -> np.random.Generator:
        """A stream that depends on the seed and the purpose alone."""
        return np.random.default_rng([int(self.asked.settings.seed), *purpose.encode()])

    def numbers(self, values: np.ndarray, stretches: np.ndarray) -> dict[str, Any]:
        """The quantities that candidates change, each broadcasting to (candidate, stretch)."""
        numbers = {key.name: values[:, [i]] for i, key in enumerate(self.unknowns.keys)}
        columns = {label: column[stretches] for label, column in self.treatment_columns.items()}
        known = {**self.experiment.quantities.numbers, **numbers, **columns}
        return numbers | {key.name: evaluate(tree, known) for key, tree in self.treatments.items()}

    def observing(
        self,
        rows: Rows,
        stretch_of_row: np.ndarray,
        measured: Iterable[tuple[Measurement, np.ndarray, np.ndarray]],
    ) -> Problem:
        """With these rows, and for each measurement its places among them and its values."""
        problem = replace(self, rows=rows, stretches=replace(self.stretches, of_row=stretch_of_row))
        observed = []
        for measurement, places, values in measured:
            known = known_at(self.reader, self.experiment, measurement, rows[places])
            known |= {} if GAP in self.experiment.names else {GAP: problem.gaps[places]}
            observed.append(Observed(measurement, places, rows[places], values, known))
        return replace(problem, observed=observed)

    def with_exact_tails(self) -> Problem:
        """A likelihood may take the logarithm of the faintest density."""
        settings = self.experiment.settings
        if not isinstance(settings.space, Space) or settings.space.tails == "exact":
            return self
        space = settings.space.model_copy(update={"tails": "exact"})
        settings = settings.model_copy(update={"space": space})
        return replace(self, experiment=replace(self.experiment, settings=settings))


def read_problem(asked: Experiment, reader: ColumnReader | None = None) -> Problem:
    """`reader` is that of an earlier reading of the same data."""
    with asked.source.locating():
        _check_form(asked)
        assert asked.fit.data is not None
        with placed("fit", "data"):
            survey = asked.source.inputs.survey(asked.fit.data.file, asked.fit.data.sheet)
        problem = _with_data(asked, reader or ColumnReader(survey))
        if problem.last_step > MOST_STEPS:
            cause = f"reaches {problem.rows.time.max():g}, beyond the steps that a run can take."
            raise InputError(f"{cause} Use a longer unit.", of_rows.TIME)
    # In the plane they are dear, so the best fit alone is tried with them.
    is_exact = problem.one_step or len(asked.grid.shape) == 1
    return problem.with_exact_tails() if is_exact else problem


def _with_data(asked: Experiment, reader: ColumnReader) -> Problem:
    fit = asked.fit
    experiment, sought = read_keys(asked, "estimate", fit.estimate)
    experiment, treated = read_keys(experiment, "set", fit.set, sought)
    unknowns, time = read_unknowns(experiment, sought), of_rows.time_of(reader, fit)
    treatments = {key: _treatment(reader, experiment, key) for key in treated}
    measurements = [read_measurement(reader, experiment, written) for written in fit.observe]
    states = state_columns(reader, experiment) if fit.predict == ONE_STEP else []
    used = labels(argument for each in measurements for argument in each.arguments)
    if not time and (states or not {"t", GAP, *experiment.model.variables}.isdisjoint(used)):
        raise of_rows.missing_time(reader)

    is_selected = of_rows.selected_rows(reader, fit)
    wanted = [each.measured for each in measurements] + [name(each.label) for each in states]
    source = np.flatnonzero(is_selected & np.any(list(map(reader.is_filled, wanted)), axis=0))
    survey = reader.survey
    if len(survey) - 1 in source and (cause := last_row_as_total(survey.texts)):
        raise survey.refusal(len(survey) - 1, cause)
    runs, run_names = of_rows.run_numbers(reader, fit, source, reader.used(*treatments.values()))
    rows = of_rows.read_rows(reader, experiment, source, time or ZERO, runs)
    is_restarted = states and len(rows)
    stretches = (
        from_censuses(reader, experiment, rows, states) if is_restarted else whole_runs(rows)
    )
    columns = treatment_columns(
        reader, stretches, rows, np.where(is_selected, runs, -1), treatments, reader.used(*wanted)
    )

    problem = Problem(
        asked, experiment, reader, unknowns, treatments, columns, run_names, stretches, rows
    )
    rows = rows[predicted := stretches.of_row != UNPREDICTED]
    measured = [(each, *read_values(reader, each, rows)) for each in measurements]
    return problem.observing(rows, stretches.of_row[predicted], measured)


def _check_form(experiment: Experiment) -> None:
    if experiment.settings.fit is None:
        raise InputError("This spec has no `fit`. Add one, with `data`, `observe` and `estimate`.")
    for key, advice in NEEDED.items():
        if not getattr(experiment.fit, key):
            raise InputError(f"is missing. {advice}", ("fit", key))
    if experiment.model.form == "automaton":
        raise InputError(
            "is an automaton, which is random, and a fit needs a deterministic model. Fit its "
            "mean-field equations; or sweep it, and compare its metrics with the data.",
            ("model",),
        )
    if experiment.stochastic:
        raise InputError(
            "has random draws, and a fit needs a deterministic model. Put each draw's mean in its "
            "place, and its distribution under `observe`. If the noise is in the process, add "
            "`predict: one_step`.",
            ("model",),
        )
    if is_auto(experiment.settings.space):
        cause = "cannot be auto in a fit, whose candidates must share a grid. Give its ends."
        raise InputError(cause, ("space", "extent"))


def _treatment(reader: ColumnReader, experiment: Experiment, key: Key) -> Node:
    """Of the columns, and of any quantities that are single numbers."""
    quantities, at = experiment.quantities, ("fit", "set", key.written)
    single = [each for each in (*quantities.numbers, *quantities.formulas) if " " not in each]
    single = [n for n in single if n not in experiment.overs and not quantities.variation(name(n))]
    return quantities.written_out(reader.parse(experiment.fit.set[key.written], at, Scope(single)))
