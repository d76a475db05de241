"""Reasons not to trust the estimates, from the shape of the likelihood and from the search."""

from collections.abc import Iterable, Iterator

import numpy as np

from popsim.errors import Notice
from popsim.fitting.estimation import Estimates
from popsim.fitting.likelihood import Likelihood
from popsim.fitting.unknowns import Unknowns

LEVEL = 0.05  # the root of a deviance below which a profile has not fallen at all
CROWDED = 0.05  # of a posterior's interval: an end this near to a bound is held by it
TRADED = 0.95  # the correlation from which two unknowns make up for each other
TAILS_MATTER = 0.01  # in log-likelihood
MOST_RIVALS = 3


def doubts_of_estimates(unknowns: Unknowns, found: Estimates, is_exact: bool) -> Iterator[Notice]:
    """The likelihood of an exact fit has no maximum, so the search cannot be faulted for it."""
    for doubts in (_ridges, _bounds, _rivals, *(() if is_exact else (_search, _chains))):
        yield from doubts(unknowns, found)


def doubts_of_tails(likelihood: Likelihood, found: Estimates) -> Iterator[Notice]:
    """In the plane the search leaves out the faintest tails, which are slow to work out."""
    problem = likelihood.problem
    if not problem.experiment.convolved or (exact := problem.with_exact_tails()) is problem:
        return
    other, values = likelihood.of(exact), problem.unknowns.values(found.peak.point)[None]
    if not abs(other.terms(other.arguments(values)).sum() - found.peak.height) < TAILS_MATTER:
        message = "The likelihood depends on densities so faint that dispersal left them out."
        yield Notice("tails_matter", f"{message} Fit again with --set space.tails=exact.")


def _listed(unknowns: Unknowns, chosen: Iterable[int]) -> str:
    *others, last = (unknowns.keys[index].written for index in chosen)
    return f"{', '.join(others)} and {last}" if others else last


def _ridges(unknowns: Unknowns, found: Estimates) -> Iterator[Notice]:
    only = "" if found.profiles else " Only the priors and the ranges decide."
    for index in np.flatnonzero(found.curvature.idle & ~found.curvature.jumpy).tolist():
        yield Notice(
            "not_identifiable",
            f"At the best fit, {_listed(unknowns, [index])} has no effect on what is observed, so "
            f"the data cannot estimate it.{only} Take it out of `estimate`.",
        )
    for ridge in found.curvature.ridges:
        yield Notice(
            "not_identifiable",
            f"The data cannot tell {_listed(unknowns, ridge)} apart: a change in one is made up "
            f"for by the rest.{only} Fix one of them, or estimate their combination.",
        )


def _bounds(unknowns: Unknowns, found: Estimates) -> Iterator[Notice]:
    curvature = found.curvature
    correlations = np.abs(curvature.covariance) / np.outer(curvature.errors, curvature.errors)
    for index in np.flatnonzero(~curvature.undetermined | curvature.jumpy).tolist():
        key, others = unknowns.keys[index].written, np.flatnonzero(correlations[index] > TRADED)
        partners = [other for other in others.tolist() if other != index]
        for side, word in enumerate(("lower", "upper")):
            bound = f"its {word} bound, {(unknowns.low, unknowns.high)[side][index]:g}"
            is_open = bool(found.profiles) and found.profiles[index][side].is_open
            if _is_on_bound(unknowns, found, index, side):
                yield Notice(
                    "at_bound",
                    f"{key} is on {bound}, which then decides the estimate and its interval. "
                    "Widen its range; or, if it can go no further, fix it there.",
                )
            elif is_open and partners:
                yield Notice(
                    "not_identifiable",
                    f"The data can hardly tell {key} from {_listed(unknowns, partners)}: its "
                    f"interval runs to {bound}. Fix one of them, or find data that part them.",
                )
            elif is_open:
                yield Notice(
                    "interval_open",
                    f"The interval of {key} runs to {bound}, so the data set no {word} limit "
                    f"within the range. Widen it, if {key} can go further.",
                )


def _is_on_bound(unknowns: Unknowns, found: Estimates, index: int, side: int) -> bool:
    """`side` is 0 for the lower, and 1 for the upper."""
    is_nearer = (2 * found.peak.point[index] > unknowns.widths[index]) == side
    is_on = found.curvature.on_bound[index] and is_nearer
    if found.profiles:  # a climb also stops short of a bound that it nears ever more slowly
        own, other = found.profiles[index][side], found.profiles[index][1 - side]
        return is_on or (own.is_open and own.stations[-1].root < LEVEL and not other.is_open)
    ends = found.columns["low"][index], found.columns["high"][index]
    bound = (unknowns.low, unknowns.high)[side][index]
    return is_on and abs(ends[side] - bound) < CROWDED * (ends[1] - ends[0])


def _rivals(unknowns: Unknowns, found: Estimates) -> Iterator[Notice]:
    best, height = found.maxima.best, "log-likelihood" if found.profiles else "log-posterior"
    for rival in found.rivals[:MOST_RIVALS]:
        apart = np.abs(rival.point - best.point) / found.curvature.errors
        differing = np.flatnonzero(apart >= min(0.5, apart.max()))
        yield Notice(
            "rival_maxima",
            f"There is a rival maximum at {unknowns.described(rival.point, differing)}, only "
            f"{best.height - rival.height:.2f} lower in {height} than the best, at "
            f"{unknowns.described(best.point, differing)}. The data cannot choose. Narrow the "
            "ranges to the one that makes sense.",
        )


def _search(unknowns: Unknowns, found: Estimates) -> Iterator[Notice]:
    maxima, best = found.maxima, found.maxima.best
    if jumpy := np.flatnonzero(found.curvature.jumpy).tolist():
        yield Notice(
            "not_smooth",
            f"The likelihood changes in jumps with {_listed(unknowns, jumpy)}, so the search is "
            "less sure, and one estimate stands for a stretch of values. Go by the interval, or "
            "make the model's switch gradual with logistic(...).",
        )
    elif not best.is_settled:
        is_cliff = best.terrain.at_cliff
        why = "the model fails just beyond it" if is_cliff else "the likelihood is rough there"
        yield Notice(
            "not_converged",
            f"The search stopped at {unknowns.described(best.point)}, which is no smooth maximum: "
            f"{why}. There may be a better fit. Narrow the ranges, or raise `fit.starts`.",
        )
    elif maxima.agreeing == 1 and len(maxima.starts) > 1:
        yield Notice(
            "one_start",
            f"Only one of {len(maxima.starts)} starts led to this maximum, so there may be a "
            "higher one. Narrow the ranges, or raise `fit.starts`.",
        )


def _chains(unknowns: Unknowns, found: Estimates) -> Iterator[Notice]:
    if (chains := found.chains) and (unmixed := chains.unmixed):
        what = "The draws for forecasts come from chains that" if found.profiles else "The chains"
        yield Notice(
            "not_mixed",
            f"{what} have not mixed in {chains.iterations:,} iterations: for "
            f"{_listed(unknowns, unmixed)}, R-hat is up to {chains.r_hat[unmixed].max():.3f} and "
            f"the effective sample size down to {chains.ess[unmixed].min():,.0f}. Narrow the "
            "ranges, estimate less, or raise `fit.iterations`.",
        )
