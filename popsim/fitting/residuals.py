"""The data beside the best fit, and what their differences say against the model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from popsim.errors import Notice
from popsim.fitting.likelihood import Likelihood
from popsim.fitting.observations import Observed
from popsim.fitting.problem import Problem
from popsim.formats.text import excerpt

RARELY = 0.002  # the chance that a right model earns one of these warnings, for one column
LEAST_DISPERSION, LEAST_CORRELATION = 1.25, 0.2  # below which either matters little, however sure
LEAST_VARIANCE = 0.3  # of a count that has much to say. A certain 0 has none
FEWEST_PAIRS = 8
EXACT = 1e-5  # the standard deviation of a fit without noise, as a share of the data's


@dataclass(frozen=True)
class Residuals:
    """Of one observed column."""

    observed: Observed
    fitted: np.ndarray
    variance: np.ndarray
    quantile: np.ndarray  # with a count at the middle of its step, so no warning is left to chance
    randomised: np.ndarray  # the same, with a count anywhere on it

    @property
    def telling(self) -> np.ndarray:
        return self.variance > LEAST_VARIANCE * self.observed.measurement.distribution.counts

    @property
    def is_exact(self) -> bool:
        return bool(0 < np.sqrt(self.variance.max()) < EXACT * self.observed.values.std())

    @property
    def explained(self) -> float:
        """The share of the data's variance that the fit accounts for."""
        values = self.observed.values
        return float(1 - np.mean((values - self.fitted) ** 2) / max(values.var(), 1e-300))


@np.errstate(all="ignore")
def residuals_at(likelihood: Likelihood, values: np.ndarray) -> list[Residuals]:
    problem, found = likelihood.problem, []
    generator = problem.generator("residuals")
    for each, own in zip(problem.observed, likelihood.arguments(values[None]), strict=True):
        kind, arguments = each.measurement.distribution, [argument[0] for argument in own]
        shares = 0.5, generator.random(len(each.values))
        residuals = (kind.residual(each.values, *arguments, share=share) for share in shares)
        found.append(
            Residuals(each, kind.centre(*arguments), kind.variance(*arguments), *residuals)
        )
    return found


def doubts_of_residuals(problem: Problem, residuals: list[Residuals]) -> Iterator[Notice]:
    for each in residuals:
        if each.is_exact:
            yield Notice(
                "exact_fit",
                f"The model gives {excerpt(each.observed.measurement.written)} exactly, so its "
                "noise is put at nearly 0 and the intervals mean little. For data without noise, "
                "fix the spread at that of real measurements.",
            )
            continue
        yield from list(_overdispersion(problem, each)) or _outlier(problem, each)
        yield from _correlation(problem, each)


def _overdispersion(problem: Problem, residuals: Residuals) -> Iterator[Notice]:
    measurement, telling = residuals.observed.measurement, residuals.telling
    freedom = telling.sum() * (1 - len(problem.unknowns) / len(problem.values))
    squares = (residuals.quantile[telling] ** 2).sum()
    is_large = freedom >= 1 and squares > LEAST_DISPERSION * telling.sum()
    if not is_large or special.chdtrc(freedom, squares) > RARELY:
        return
    if measurement.distribution.counts:  # Pearson's ratio is the one that people know
        errors = (residuals.observed.values - residuals.fitted)[telling]
        squares = (errors**2 / residuals.variance[telling]).sum()
    advice = {
        "poisson": "Write negative_binomial(mean, size), and estimate the size.",
        "binomial": "Look for what the model leaves out, or write negative_binomial(n * p, size).",
    }.get(measurement.family, "Estimate its spread, in a range that is wide enough.")
    yield Notice(
        "overdispersed",
        f"The residuals of {excerpt(measurement.written)} are overdispersed: their variance is "
        f"{squares / freedom:.3g} times that of {measurement.family}, so the intervals are too "
        f"narrow. {advice}",
    )


def _outlier(problem: Problem, residuals: Residuals) -> Iterator[Notice]:
    observed, worst = residuals.observed, int(np.argmax(np.abs(residuals.quantile)))
    if 2 * special.ndtr(-abs(residuals.quantile[worst])) * len(observed.values) < RARELY / 2:
        yield Notice(
            "outlier",
            f"In {problem.reader.survey.place(observed.rows.source[worst])} of the data, "
            f"{excerpt(observed.measurement.written)} is {observed.values[worst]:.6g} where the "
            f"fit has {residuals.fitted[worst]:.4g}, too far off for "
            f"{observed.measurement.family}. It may pull the estimates. Check that row.",
        )


def _correlation(problem: Problem, residuals: Residuals) -> Iterator[Notice]:
    """Between one time and the next, in one run, place and class. Repeated counts are pooled."""
    rows, values = residuals.observed.rows[residuals.telling], residuals.quantile[residuals.telling]
    keys = np.array([rows.run, rows.cell, *rows.classes.values(), rows.time])
    moments, places, counts = np.unique(keys, axis=1, return_inverse=True, return_counts=True)
    pooled = np.bincount(places, values) / np.sqrt(counts)
    follows = (moments[:-1, 1:] == moments[:-1, :-1]).all(axis=0)
    before, after = pooled[:-1][follows], pooled[1:][follows]
    if len(before) < FEWEST_PAIRS or not (before.any() and after.any()):
        return
    correlation = before @ after / np.sqrt((before @ before) * (after @ after))
    score = np.arctanh(min(abs(correlation), 0.9999)) * np.sqrt(len(before) - 3)  # Fisher's z
    if 2 * special.ndtr(-score) < RARELY and abs(correlation) > LEAST_CORRELATION:
        advice = "If the noise is in the process, write `predict: one_step`."
        if problem.one_step:
            advice = "The counts themselves may be noisy."
        yield Notice(
            "autocorrelated",
            f"The residuals of {excerpt(residuals.observed.measurement.written)} are correlated "
            f"in time ({correlation:.2f} from one to the next), and the intervals take them to be "
            f"independent. {advice} Or the model lacks a driver or a delay.",
        )
