"""The `growth_rate` metric where it is an eigenvalue: in one place, or on the grid."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from popsim.dynamics import components
from popsim.dynamics.edge import Edge
from popsim.dynamics.findings import Findings
from popsim.dynamics.rare import rare_variables
from popsim.dynamics.spectrum import Mode, leading_mode
from popsim.engine.start import start_of
from popsim.errors import Notice
from popsim.models.model import Model
from popsim.spec.experiment import Experiment

ROUND_OFF = 1e-9  # of its greatest entry: a vector that is less negative than this is not


@dataclass(frozen=True, eq=False)
class RareGrowth:
    """The equations of a `block`, linearised where it is absent, with these `slopes`."""

    edge: Edge
    block: np.ndarray
    slopes: np.ndarray

    @cached_property
    def matrices(self) -> np.ndarray:
        """For each phase. In discrete time, the axes after the block's own are its past."""
        system, slopes = self.edge.system, self.slopes
        if system.has_delays:  # at the leading root, which is then an eigenvalue of this
            slopes = slopes * np.exp(-self.edge.growth(slopes, self.block) * system.delays())
        return system.among(self.block)(system.companion(slopes))

    @cached_property
    def mode(self) -> Mode:
        """With seasons, at the start of a period."""
        seasons, is_map = self.edge.seasons, self.edge.system.is_map
        if seasons.period:
            return leading_mode(seasons.monodromy(self.matrices)[0], True)
        return leading_mode(self.matrices[0], is_map)

    @property
    def rate(self) -> float:
        """A map's factor, or a flow's rate."""
        system = self.edge.system
        if not (self.edge.seasons.period or system.has_delays):
            return abs(self.mode.value) if system.is_map else self.mode.value.real
        growth = self.edge.growth(self.slopes, self.block)
        return math.exp(growth) if system.is_map else growth


def projection(experiment: Experiment) -> RareGrowth:
    """Raises `NotAnalysableError`."""
    model, (rare, started) = experiment.model, rare_variables(experiment)
    inside = True if experiment.habitat is None else experiment.habitat
    residents = [
        np.mean(field, where=inside) * (variable in started)
        for variable in model.variables
        for field in start_of(experiment, variable).reshape(-1, *experiment.shape)
    ]
    edge, block = Edge.of(experiment, np.array(residents)), components_of(model, rare)
    edge.check_slopes(block, "Look for a root or a power below 1 of a density.")
    edge = edge.resolved(block, {})
    return RareGrowth(edge, block, edge.local_slopes)


def components_of(model: Model, variables: list[str]) -> np.ndarray:
    return np.flatnonzero(np.isin(list(model.variables), variables)[components.owners(model)])


def local_growth(experiment: Experiment) -> Findings:
    found = projection(experiment)
    mode, block = found.mode, found.block
    right, left = mode.right[: len(block), None], mode.left[: len(block), None]
    return with_structure(
        experiment.model, found.rate, block, mode._replace(right=right, left=left)
    )


def with_structure(model: Model, rate: float, block: np.ndarray, mode: Mode) -> Findings:
    """The `mode`'s vectors have the axes (component of the block, cell)."""
    values: dict[str, Any] = {"growth_rate": rate, "growth_rate_error": 0.0}
    if not mode.is_simple or min(mode.right.min(), mode.left.min()) < -ROUND_OFF:
        cause = "oscillates or turns negative"
        if not mode.is_simple and not mode.value.imag:
            cause = "has several parts that grow equally fast, so the start decides their shares"
        message = f"stable_structure and reproductive_value are null: when rare, the model {cause}."
        return Findings(values, (Notice("no_stable_structure", message),))
    widths = components.widths(model)[block]
    right, left = mode.right.clip(0) * widths[:, None], mode.left.clip(0) / widths[:, None]
    shares = right.sum(axis=1) / right.sum()
    # In each class, the mean over the places where its members are.
    weights = np.where(right.any(axis=1, keepdims=True), right, 1)
    worth = (left * weights).sum(axis=1) / weights.sum(axis=1)
    lists = np.zeros((2, sum(model.sizes.values())))
    lists[:, block] = shares, worth / (worth @ shares)
    structure, worth = (row.tolist() if np.isfinite(row).all() else None for row in lists)
    return Findings(values | {"stable_structure": structure, "reproductive_value": worth})
