"""The `linear_speed` metric: how fast the linearised leading edge of an invasion moves right.

A disturbance exp(-s x) grows by the leading eigenvalue of H(s), the Jacobian in which each
`disperse` is a factor M(s) = E exp(s X), and `diffuse` one of D s^2. The speed is the least of
growth(s) / s over s > 0, where growth is the logarithm of that eigenvalue for a map, and the
eigenvalue itself for a flow. With seasons, H is that of a whole period.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.edge import Edge, Factors
from popsim.dynamics.findings import Findings, unmeasured
from popsim.dynamics.invasion import Invasion, find_invasion
from popsim.equations.operator import Moment, Operator
from popsim.errors import Notice
from popsim.spec.experiment import Experiment


class PulledFront(NamedTuple):
    invasion: Invasion
    block: np.ndarray  # that pulls it
    speed: float
    decay: float  # the s of its leading edge
    factors: Factors  # at that s


def linear_speed(experiment: Experiment) -> Findings:
    """In space units per unit of time, for a straight front in an unbounded habitat."""
    try:
        with np.errstate(all="ignore"):
            front = pulled_front(experiment)
            notices = tuple(_caveats(front))
    except NotAnalysableError as refusal:
        return unmeasured(refusal.code, f"linear_speed is null. {refusal}")
    return Findings({"linear_speed": front.speed}, notices)


def pulled_front(experiment: Experiment) -> PulledFront:
    front = _pulled(invasion := find_invasion(experiment))
    edge = invasion.edge.resolved(front.block, front.factors)
    return front if edge is invasion.edge else _pulled(replace(invasion, edge=edge))


def _pulled(invasion: Invasion) -> PulledFront:
    edge, block = invasion.edge, _driver(invasion)
    speed, decay = _speed(edge, block)
    _check_rivals(invasion, block, speed)
    factors = {operator: moment.at(decay) for operator, moment in _moments(edge, block).items()}
    return PulledFront(invasion, block, speed, decay, factors)


def _driver(invasion: Invasion) -> np.ndarray:
    """The one group of stages that grows when rare, and is or feeds the front's variable."""
    edge, name = invasion.edge, invasion.variable
    feeding = edge.feeds[invasion.front].any(axis=0)
    growing = [block for block in invasion.blocks if feeding[block[0]] and edge.grows(block)]
    if not growing:
        other = " Or name another as `wave_speed.variable`." * (not invasion.front.all())
        raise NotAnalysableError(
            "no_growth_when_rare",
            f"{name} does not grow when rare in what lies ahead of it, as under a strong Allee "
            f"effect, so its leading edge pulls no front. Measure `wave_speed` instead.{other}",
        )
    if len(growing) > 1:
        raise NotAnalysableError(
            "several_fronts",
            f"{name} is fed by several populations that each grow when rare, and together they "
            "can outrun any one of them. Measure `wave_speed` instead.",
        )
    return growing[0]


def _speed(edge: Edge, block: np.ndarray) -> tuple[float, float]:
    """The speed of one group of stages, and the s at which it is reached."""
    moments, name = _moments(edge, block), edge.system.variables[block[0]]
    for operator, moment in moments.items():
        if not moment.limit:
            raise NotAnalysableError(
                "fat_tails",
                f"The tails of the kernel {operator.kernel} are fatter than any exponential, so "
                "the front accelerates without limit. See `front_regime`, or choose a thinner "
                "kernel.",
            )

    def matrix(s: float) -> np.ndarray:
        return edge.slopes({operator: moment.at(s) for operator, moment in moments.items()})

    limit = min((moment.limit for moment in moments.values()), default=math.inf)
    length = max((moment.length for moment in moments.values()), default=1.0)
    trial = 1 / (2 / limit + length)
    if edge.growth(matrix(trial), block) == edge.growth(matrix(0), block):
        raise NotAnalysableError(
            "no_dispersal",
            f"{name} does not disperse when rare, so it pulls no front. Give it a "
            "kernel, or measure `wave_speed`.",
        )
    speed, decay = _least_ratio(lambda s: edge.growth(matrix(s), block), limit, length)
    if not all(edge.is_positive(m, block) for m in (edge.slopes({}, rest=0), matrix(decay))):
        raise NotAnalysableError(
            "not_positive",
            f"When {name} is rare its equations can turn a density negative, and the theory of "
            "spreading speeds does not hold. Check their signs, or measure `wave_speed`.",
        )
    _check_reach(moments, decay)
    return speed, decay


def _moments(edge: Edge, block: np.ndarray) -> dict[Operator, Moment]:
    moments = {}
    for operator in edge.operators(block):
        if (moment := operator.moment(edge.experiment)) is None:
            reason = f"{', '.join(operator.usage)} has no known action on a leading edge."
            raise NotAnalysableError("no_eigenvalues", f"{reason} Measure `wave_speed` instead.")
        moments[operator] = moment
    return moments


def _least_ratio(
    growth: Callable[[float], float], limit: float, length: float
) -> tuple[float, float]:
    """The least of growth(s) / s below `limit`. Growth is convex, so there is one dip at most."""
    from scipy.optimize import minimize_scalar

    def decay(z: float) -> float:
        return 1 / (1 / limit + length * math.exp(-z))

    def ratio(z: float) -> float:
        return growth(decay(z)) / decay(z)

    z, here = 0.0, ratio(0.0)
    while z > -700 and not here < (below := ratio(z - 0.5)):
        z, here = z - 0.5, below
    while z < 35 and (above := ratio(z + 0.5)) < here:
        z, here = z + 0.5, above
    step = 0.5
    # Back off from overflow, which comes early for a kernel of bounded reach.
    while not math.isfinite(above := ratio(z + step)) and step > 1e-3:
        step /= 2
    if here <= above < math.inf or z >= 35:
        found = minimize_scalar(ratio, bounds=(z - 0.5, z + step), options={"xatol": 1e-9})
        return float(found.fun), decay(found.x)
    # Still falling: the front moves as far as anything can, which is growth's final slope.
    s = decay(z) * np.array([0.5, 0.75, 1])
    slopes = np.diff([growth(value) for value in s]) / np.diff(s)
    if not abs(slopes[1] - slopes[0]) < 1e-9 * length:
        raise NotAnalysableError(
            "no_convergence",
            "The leading edge is too steep to work out: the front moves about as far as the "
            "kernel reaches. Measure `wave_speed` instead.",
        )
    return float(slopes[1]), float(s[0])


def _check_reach(moments: dict[Operator, Moment], decay: float) -> None:
    for operator, moment in moments.items():
        if operator.drifts and not moment.holds(decay):
            raise NotAnalysableError(
                "no_convergence",
                "The leading edge is steeper than advection between sites can carry. Use "
                "continuous space with a finer dx, or measure `wave_speed`.",
            )
        if not moment.holds(decay):
            raise NotAnalysableError(
                "no_convergence",
                f"The speed depends on jumps of the kernel {operator.kernel} over more sites than "
                "can be summed. Use continuous space, or measure `wave_speed`.",
            )


def _check_rivals(invasion: Invasion, block: np.ndarray, speed: float) -> None:
    """Refuse if another species that matters to this one gets everywhere first."""
    edge = invasion.edge
    for other in invasion.blocks:
        if other is block or not edge.grows(other) or not edge.depends(block, other):
            continue
        try:
            ahead = _speed(edge, other)[0] > speed + 1e-9 * abs(speed)
        except NotAnalysableError as refusal:
            ahead = refusal.code != "no_dispersal"
        if ahead:
            slow, fast = (edge.system.variables[b[0]] for b in (block, other))
            raise NotAnalysableError(
                "several_fronts",
                f"{fast} spreads faster than {slow}, which therefore does not invade empty space. "
                f"Start {fast} everywhere to get the speed of {slow} into it.",
            )


def _caveats(front: PulledFront) -> Iterator[Notice]:
    edge, seeded = front.invasion.edge, front.invasion.seeded
    experiment = edge.experiment
    if any(edge.outgrows_linearisation(front.block, each, seeded) for each in ({}, front.factors)):
        yield Notice(
            "may_be_pushed",
            "Growth or dispersal per head is greater at some density than at the leading edge, as "
            "under a weak Allee effect, so the true front may be faster than linear_speed. "
            "Compare `wave_speed`.",
        )
    for applies, what in (
        (experiment.settings.floor, "`floor`"),
        (experiment.habitat is not None, "the mask"),
    ):
        if applies:
            message = f"linear_speed takes no account of {what}, which changes the true speed."
            yield Notice("idealised_speed", f"{message} Compare `wave_speed`.")
