"""The three Runge-Kutta methods, each as a table for `stages.run`.

A row of a table sets one work vector to a weighted sum of others, or to the slopes at another.
Rows are grouped into the parts that `job` names.

- DOP853 is explicit and of order 8, which suits tight tolerances.
- SSPRK(10,4), from Ketcheson, "Highly efficient strong stability preserving Runge-Kutta methods
  with low-storage implementations", takes `diffuse` and `advect`. Each stage is a short Euler step,
  so densities stay positive, and for its cost it is stable three times as far as DOP853.
- Radau IIA of order 5, from Hairer and Wanner, "Solving Ordinary Differential Equations II", is
  implicit, and takes over from either while a model is stiff.
"""

import functools
import itertools
from collections.abc import Iterator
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


class Sum(NamedTuple):
    target: int
    total: np.ndarray


class Slopes(NamedTuple):
    """The rates at `source` and at a `node` of the step, times this `share` of its length.

    If `added`, the source itself is added, which makes it one Euler step. That saves a large grid
    most of its traffic to memory.
    """

    target: int
    source: int
    node: float
    share: float = 1
    added: bool = False


Row = Sum | Slopes


@functools.cache
def program(transport: bool) -> dict[str, Any]:
    """The fields of the `Job` that describe its explicit method, and Radau's."""
    parts, about = _ssprk() if transport else _dop853()
    parts += _radau(about["piece_vectors"])
    rows = list(itertools.chain(*parts))
    slopes = [row if isinstance(row, Slopes) else Slopes(row.target, -1, 0) for row in rows]
    totals = [row.total if isinstance(row, Sum) else 0 * START for row in rows]
    # Backwards, so that the state is added last, to the sum of the small terms.
    terms = [np.flatnonzero(total)[::-1] for total in totals]
    targets, sources, nodes, shares, added = np.array(slopes, float).T.copy()
    return about | {
        "rows": len(rows),
        "parts": np.cumsum([0, *map(len, parts)]),
        "targets": targets.astype(np.int64),
        "sources": sources.astype(np.int64),
        "nodes": nodes,
        "shares": shares,
        "added": added,
        "first_terms": np.cumsum([0, *map(len, terms)]),
        "term_count": sum(map(len, terms)),
        "summed": np.concatenate(terms),
        "weights": np.concatenate([t[used] for t, used in zip(totals, terms, strict=True)]),
    }


def _stage(target: int, state: np.ndarray, node: float) -> list[Row]:
    return [Sum(names.TRIAL, state), Slopes(target, names.TRIAL, node)]


def _dop853() -> tuple[list[list[Row]], dict[str, Any]]:
    slopes = np.vstack([SLOPES[:12], END_SLOPE, SLOPES[13:]])

    def weighted(weights: np.ndarray) -> np.ndarray:
        return weights @ slopes[: len(weights)]

    def stages(rows: list[np.ndarray], first: int) -> Iterator[Row]:
        for target, row in enumerate(rows, names.SLOPES + first):
            yield from _stage(target, START + weighted(row), round(row.sum(), 15))

    step, (fine, rough) = weighted(dop853.STEP), map(weighted, dop853.ERRORS)
    attempt = [*stages(dop853.STAGES, 1), Sum(names.END, START + step)]
    attempt += [Sum(names.ERROR, fine), Sum(names.ROUGH_ERROR, rough), *_ending(TRIAL)]
    terms = _powers([*_hermite(step), *map(weighted, dop853.DENSE_TERMS)])
    piece = names.PIECE + np.arange(8)
    about = {"terms": 8, "piece_vectors": piece, "error_order": 8, "stable_step": 5.0}
    about |= {"rough_error": names.ROUGH_ERROR, "last_slope": names.SLOPES + 11}
    return [attempt, [*stages(dop853.DENSE_STAGES, 13), *_into(piece, terms)]], about


def _ssprk() -> tuple[list[list[Row]], dict[str, Any]]:
    """Five Euler steps of a sixth, back to 0.4 of the way, and five more.

    They go to and fro between two vectors, so that a large grid stays in the processor's cache. The
    error is the step's difference from one of order 3, whose weights are those of Conde, Fekete and
    Shadid: 0.2, 0.3, 0.2 and 0.3 for the slopes of stages 1, 4, 7 and 9.
    """
    a, b, error = names.GAP, names.TRIAL, UNITS[names.ERROR]
    forth = 6 * (UNITS[b] - UNITS[a])  # the slope of an Euler step from a to b

    def euler(target: int, sixths: int) -> Slopes:
        return Slopes(target, a + b - target, sixths / 6, 1 / 6, added=True)

    attempt: list[Row] = [Sum(a, START + SLOPES[0] / 6), euler(b, 1), euler(a, 2), euler(b, 3)]
    attempt += [Sum(names.ERROR, -START - 0.2 * SLOPES[0] - 0.3 * forth), euler(a, 4)]
    attempt += [
        Sum(names.END, 0.04 * START + 0.36 * UNITS[a]),
        Sum(a, 0.6 * START + 0.4 * UNITS[a]),
    ]
    attempt += [euler(b, 2), euler(a, 3), Sum(names.ERROR, error + 0.2 * forth)]
    attempt += [euler(b, 4), euler(a, 5), Sum(names.ERROR, error + 0.3 * forth), euler(b, 6)]
    attempt += [Sum(names.END, END + 0.6 * UNITS[b]), Sum(names.ERROR, error + END), Sum(b, forth)]
    attempt += _ending(UNITS[a])
    piece = np.array([names.START, names.SLOPES, a, b])
    about = {"terms": 4, "piece_vectors": piece, "error_order": 4, "stable_step": 11.5}
    about |= {"rough_error": names.ERROR, "last_slope": b}
    return [attempt, _into(piece, _powers(_hermite(END - START)))], about


def _ending(last_stage: np.ndarray) -> list[Row]:
    """The last stage is at the step's end too. Its GAP from there shows the fastest rate."""
    return [Sum(names.GAP, END - last_stage), Slopes(names.END_SLOPE, names.END, 1)]


def _into(targets: np.ndarray, totals: np.ndarray) -> list[Row]:
    """Rows for those that do not hold their totals already."""
    pairs = zip(targets.tolist(), totals, strict=True)
    return [Sum(target, total) for target, total in pairs if (total != UNITS[target]).any()]


def _hermite(step: np.ndarray) -> list[np.ndarray]:
    """The cubic with the right values and slopes at both ends, in nested form."""
    return [step, SLOPES[0] - step, 2 * step - SLOPES[0] - END_SLOPE]


def _powers(nested: list[np.ndarray]) -> np.ndarray:
    """The terms of START + s (a + (1 - s) (b + s (c + ...)))."""
    terms = np.zeros((len(nested) + 1, names.VECTORS))
    factor: np.ndarray = np.ones(1)
    terms[0] = START
    for index, vector in enumerate(nested):
        factor = polynomial.polymul(factor, [1, -1] if index % 2 else [0, 1])
        terms[: len(factor)] += np.outer(factor, vector)
    return terms


def _radau(piece: np.ndarray) -> list[list[Row]]:
    increments, slopes = (UNITS[first : first + 3] for first in (INCREMENTS, STAGE_SLOPES))
    cubic = _TO_TERMS @ increments
    residuals = np.linalg.inv(_SPLITTING) @ (slopes - _TO_SLOPES @ increments)
    corrections = _SPLITTING @ UNITS[UNKNOWNS : UNKNOWNS + 3]
    three, powers = range(3), DEFECT_NODE ** np.arange(4)
    clear: list[Row] = [Sum(INCREMENTS + i, 0 * START) for i in three]
    residual = [
        row
        for i in three
        for row in _stage(STAGE_SLOPES + i, START + increments[i], RADAU_NODES[i])
    ]
    residual += [Sum(UNKNOWNS + i, residuals[i]) for i in three]
    update: list[Row] = [Sum(INCREMENTS + i, increments[i] + corrections[i]) for i in three]
    update += [Sum(names.ERROR, corrections[2]), Sum(names.ROUGH_ERROR, corrections[0])]
    update.append(Sum(names.END, START + increments[2]))
    defect = _stage(STAGE_SLOPES, START + powers[1:] @ cubic, DEFECT_NODE)
    defect.append(Sum(UNKNOWNS, slopes[0] - np.arange(1, 4) * powers[:3] @ cubic))
    terms = np.vstack([START, cubic, np.zeros((len(piece) - 4, names.VECTORS))])
    dense = [Slopes(names.END_SLOPE, names.END, 1), *_into(piece, terms)]
    return [clear, residual, update, defect, dense]
