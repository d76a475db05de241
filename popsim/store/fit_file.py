"""What the file of a fit has beyond the run of its best fit."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from popsim.errors import InputError
from popsim.formats.yaml.writer import dump
from popsim.spec.experiment import Experiment
from popsim.store import layout
from popsim.store.columns import write_column
from popsim.store.container import Describe

# Attributes: what is printed; what else figures and forecasts need; and the spec as it was given.
SUMMARY, NOTES, ASKED = "fit", "fit_notes", "fit_spec"
TABLES = ("estimate", "observation", "curve", "profile")  # each is an axis, with columns along it
DRAW, DRAWS = "fit_draw", "fit_draws"
FITTED = "fitted"  # what a column is drawn against, where nothing else will do
MOST_CURVES = 12  # for each observed column


@dataclass(frozen=True)
class FitRecord:
    summary: dict[str, Any]
    notes: dict[str, Any]
    tables: Mapping[str, Mapping[str, np.ndarray]]
    draws: np.ndarray  # (draw, estimate)

    def writer(self, best: Experiment) -> Describe:
        """The file's own spec becomes the best fit's, which is what its run is the result of."""

        def write(file: h5py.File) -> None:
            file.attrs[ASKED], file.attrs["spec"] = file.attrs["spec"], dump(best.resolved())
            file.attrs[SUMMARY] = json.dumps(self.summary)
            file.attrs[NOTES] = json.dumps(self.notes)
            for table, columns in self.tables.items():
                axis, first = f"fit_{table}", next(iter(columns.values()))
                layout.add_axis(file, axis, first if table == "estimate" else np.arange(len(first)))
                for name, values in columns.items():
                    if values.dtype == object:
                        write_column(file, f"{axis}_{name}", values, "text", [axis])
                    else:
                        layout.add_dataset(file, f"{axis}_{name}", values, [axis])
            layout.add_axis(file, DRAW, np.arange(len(self.draws)))
            layout.add_dataset(file, DRAWS, self.draws, [DRAW, "fit_estimate"])

        return write


def shown_panels(count: int) -> np.ndarray:
    """Which of a column's panels have a curve in the file."""
    return np.unique(np.linspace(0, count - 1, MOST_CURVES).round().astype(int))


def read_summary(file: h5py.File) -> dict[str, Any]:
    return json.loads(file.attrs[SUMMARY])


def read_notes(file: h5py.File) -> dict[str, Any]:
    return json.loads(file.attrs[NOTES])


def read_fit(file: h5py.File) -> FitRecord:
    tables = {
        table: {
            name.removeprefix(prefix): (item.asstr() if item.dtype == object else item)[()]
            for name, item in file.items()
            if name.startswith(prefix := f"fit_{table}_")
        }
        for table in TABLES
    }
    return FitRecord(read_summary(file), read_notes(file), tables, file[DRAWS][()])


def check_fit_names(experiment: Experiment) -> None:
    prefixes = (*(f"fit_{table}" for table in TABLES), DRAW)
    for name in (*experiment.model.variables, *experiment.model.sets):
        if name.startswith(prefixes):
            cause = f"has the name {name}, which the file of a fit needs. Rename it."
            raise experiment.source.locate(InputError(cause, ("model",)))
