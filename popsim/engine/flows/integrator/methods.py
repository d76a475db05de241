"""The three Runge-Kutta methods, each as a table for `stages.run`.

A row of a table sets one work vector to a weighted sum of others. If that is TRIAL, the row may
then have the rates evaluated there. Rows are grouped into the parts that `job` names.

- DOP853 is explicit and of order 8, which suits tight tolerances.
- SSPRK(10,4), from Ketcheson, "Highly efficient strong stability preserving Runge-Kutta methods
  with low-storage implementations", takes `diffuse` and `advect`. Each stage is a short Euler step,
  so densities stay positive, and for its cost it is stable three times as far as DOP853.
- Radau IIA of order 5, from Hairer and Wanner, "Solving Ordinary Differential Equations II", is
  implicit, and takes over from either while a model is stiff.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from popsim.engine.flows.integrator import dop853
from popsim.engine.flows.integrator import job as names

# Sums of vectors are written as sums of these unit vectors.
UNITS = np.eye(names.VECTORS)
START, TRIAL, END = UNITS[[names.START, names.TRIAL, names.END]]
END_SLOPE, SLOPES = UNITS[names.END_SLOPE], UNITS[names.SLOPES :]

RADAU_NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
# From the stages' increments to the terms of the cubic through them; and on to its slopes there.
_TO_TERMS = np.linalg.inv(RADAU_NODES[:, None] ** np.arange(1, 4))
_TO_SLOPES = np.arange(1, 4) * RADAU_NODES[:, None] ** np.arange(3) @ _TO_TERMS
# That matrix has a real eigenvalue and a complex pair, which split Newton's equations in two.
_VALUES, _VECTORS = np.linalg.eig(_TO_SLOPES)
_REAL, _, _PAIR = np.argsort(np.abs(_VALUES.imag) + _VALUES.imag / 2)
_SPLITTING = np.c_[_VECTORS[:, _REAL].real, _VECTORS[:, _PAIR].real, _VECTORS[:, _PAIR].imag]
REAL_SHIFT, COMPLEX_SHIFT = float(_VALUES[_REAL].real), complex(_VALUES[_PAIR].conj())
# The vectors that Radau's method keeps among the SLOPES, three of each.
INCREMENTS, STAGE_SLOPES, UNKNOWNS = (names.SLOPES + first for first in (1, 4, 7))
DEFECT_NODE = 0.4  # between two of its nodes, where the cubic is about at its worst


class Row(NamedTuple):
    target: int
    total: np.ndarray
    slopes_into: int = -1
    node: float = 0  # the share of the step at which the rates are evaluated


@functools.cache
def program(transport: bool) -> dict[str, Any]:
    """The fields of the `Job` that describe its explicit method, and Radau's."""
    parts, about = _ssprk() if transport else _dop853()
    parts += _radau(about["terms"])
    rows = list(itertools.chain(*parts))
    # Backwards, so that the state is added last, to the sum of the small terms.
    sources = [np.flatnonzero(row.total)[::-1] for row in rows]
    return about | {
        "rows": len(rows),
        "parts": np.cumsum([0, *map(len, parts)]),
        "targets": np.array([row.target for row in rows]),
        "slopes_into": np.array([row.slopes_into for row in rows]),
        "nodes": np.array([row.node for row in rows], float),
        "first_terms": np.cumsum([0, *map(len, sources)]),
        "term_count": sum(map(len, sources)),
        "sources": np.concatenate(sources),
        "weights": np.concatenate([row.total[s] for row, s in zip(rows, sources, strict=True)]),
    }


def _dop853() -> tuple[list[list[Row]], dict[str, Any]]:
    slopes = np.vstack([SLOPES[:12], END_SLOPE, SLOPES[13:]])

    def weighted(weights: np.ndarray) -> np.ndarray:
        return weights @ slopes[: len(weights)]

    def stages(rows: list[np.ndarray], first: int) -> list[Row]:
        return [
            Row(names.TRIAL, START + weighted(row), names.SLOPES + index, round(row.sum(), 15))
            for index, row in enumerate(rows, first)
        ]

    fine, rough = map(weighted, dop853.ERRORS)
    attempt = [*stages(dop853.STAGES, 1), *_ending(weighted(dop853.STEP), fine)]
    attempt.append(Row(names.ROUGH_ERROR, rough))
    nested = [*_hermite(weighted(dop853.STEP)), *map(weighted, dop853.DENSE_TERMS)]
    about = {"terms": 8, "error_order": 8, "rough_error": names.ROUGH_ERROR, "stable_step": 5.0}
    about["last_slope"] = names.SLOPES + 11
    return [attempt, [*stages(dop853.DENSE_STAGES, 13), *_piece(nested)]], about


def _ssprk() -> tuple[list[list[Row]], dict[str, Any]]:
    """The weights of order 3 are from Conde, Fekete and Shadid, "Embedded error estimation and
    adaptive step-size control for optimal explicit strong stability preserving Runge-Kutta
    methods"."""
    attempt = []
    for stage, sixths in enumerate([1, 2, 3, 4, 2, 3, 4, 5, 6], 1):
        total = (TRIAL if stage > 1 else START) + SLOPES[stage - 1] / 6
        if stage == 5:  # back to 0.4 of the way to where it had got
            total = START + SLOPES[:5].sum(axis=0) / 15
        attempt.append(Row(names.TRIAL, total, names.SLOPES + stage, sixths / 6))
    step = SLOPES[:10].sum(axis=0) / 10
    embedded = np.array([2, 0, 0, 3, 0, 0, 2, 0, 3, 0]) / 10 @ SLOPES[:10]
    about = {"terms": 4, "error_order": 4, "rough_error": names.ERROR, "stable_step": 11.5}
    about["last_slope"] = names.SLOPES + 9
    return [[*attempt, *_ending(step, step - embedded)], _piece(_hermite(END - START))], about


def _ending(step: np.ndarray, error: np.ndarray) -> list[Row]:
    """The last stage is at the step's end too. Its GAP from there shows the fastest rate."""
    return [
        Row(names.END, START + step),
        Row(names.ERROR, error),
        Row(names.GAP, END - TRIAL),
        Row(names.TRIAL, END, names.END_SLOPE, 1),
    ]


def _hermite(step: np.ndarray) -> list[np.ndarray]:
    """The cubic with the right values and slopes at both ends, in nested form."""
    return [step, SLOPES[0] - step, 2 * step - SLOPES[0] - END_SLOPE]


def _piece(nested: list[np.ndarray]) -> list[Row]:
    """The terms of START + s (a + (1 - s) (b + s (c + ...)))."""
    terms, factor = np.zeros((len(nested) + 1, names.VECTORS)), np.ones(1)
    terms[0] = START
    for index, vector in enumerate(nested):
        factor = polynomial.polymul(factor, [1, -1] if index % 2 else [0, 1])
        terms[: len(factor)] += np.outer(factor, vector)
    return [Row(names.PIECE + power, term) for power, term in enumerate(terms)]


def _radau(terms: int) -> list[list[Row]]:
    increments, slopes = (UNITS[first : first + 3] for first in (INCREMENTS, STAGE_SLOPES))
    cubic = _TO_TERMS @ increments
    residuals = np.linalg.inv(_SPLITTING) @ (slopes - _TO_SLOPES @ increments)
    corrections = _SPLITTING @ UNITS[UNKNOWNS : UNKNOWNS + 3]
    three, powers = range(3), DEFECT_NODE ** np.arange(4)
    clear = [Row(INCREMENTS + i, 0 * START) for i in three]
    residual = [
        Row(names.TRIAL, START + increments[i], STAGE_SLOPES + i, RADAU_NODES[i]) for i in three
    ]
    residual += [Row(UNKNOWNS + i, residuals[i]) for i in three]
    update = [Row(INCREMENTS + i, increments[i] + corrections[i]) for i in three]
    update += [Row(names.ERROR, corrections[2]), Row(names.ROUGH_ERROR, corrections[0])]
    update.append(Row(names.END, START + increments[2]))
    defect = [
        Row(names.TRIAL, START + powers[1:] @ cubic, STAGE_SLOPES, DEFECT_NODE),
        Row(UNKNOWNS, slopes[0] - np.arange(1, 4) * powers[:3] @ cubic),
    ]
    piece = [START, *cubic, *np.zeros((terms - 4, names.VECTORS))]
    dense = [Row(names.TRIAL, END, names.END_SLOPE, 1)]
    dense += [Row(names.PIECE + power, term) for power, term in enumerate(piece)]
    return [clear, residual, update, defect, dense]
