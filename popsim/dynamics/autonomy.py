"""Whether an experiment has one fixed rule to analyse, and that rule."""

from popsim.equations.tree import Node, labels, name, number, rewrite, substitute, uses_any, walk
from popsim.errors import PopsimError
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import CHANCE, SPACE, TIME

LATE = number(1e30)
ARITHMETIC = {"name", "+", "-", "*", "/", "negative"}


class NotAnalysableError(PopsimError):
    """The analysis has no valid answer for this experiment. `code` is that of the notice."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(code, reason)
        self.code, self.reason = code, reason

    def __str__(self) -> str:
        return self.reason


def refuse_automaton(experiment: Experiment) -> None:
    if experiment.model.form == "automaton":
        reason = "An automaton has rules, not equations. Analyse a mean-field model of it instead."
        raise NotAnalysableError("no_equations", reason)


def fixed_equations(
    experiment: Experiment, in_space: bool = False, in_time: bool = False
) -> list[Node]:
    """Each variable's equation, with every switch such as `t >= start` in its late position.

    Refuses rules that change with chance; with position, unless `in_space`; and with t, unless
    `in_time`. Then the parameters that change are written out.
    """
    model, quantities = experiment.model, experiment.quantities
    refuse_automaton(experiment)
    equations = rewrite(model.equations.values(), lambda node: _late(node, experiment))
    equations = rewrite(equations, lambda n: n.label.smooth()(*n.operands) if n.is_spatial else n)
    drivers = [*equations, *experiment.drivers[len(model.expressions) :]]
    for kind, code, how, fix in (
        (CHANCE, "random_model", "is random", "Put its mean in the place of each draw"),
        (TIME, "varies_in_time", "changes with t", "Give it a fixed value, or sweep that value"),
        (SPACE, "varies_in_space", "differs from place to place", "Give it one value"),
    ):
        if kind == SPACE and in_space:
            continue
        checked = drivers[len(equations) :] if kind == TIME and in_time else drivers
        if any(kind in quantities.variation(driver) for driver in checked):
            named = [key for key in labels(checked) if key not in ("t", "x", "y")]
            named = [key for key in named if kind in quantities.variation(name(key))]
            subject = named[0] if named else "The model"
            other = ", or use `bifurcations` or `growth_rate` with `spatial: true`" * (
                kind == SPACE
            )
            raise NotAnalysableError(
                code, f"{subject} {how}, so there is no one rule to analyse. {fix}{other}."
            )
    return list(map(quantities.expand, equations))


def _late(node: Node, experiment: Experiment) -> Node:
    """Plain arithmetic of t settles on one side of a comparison; sin(t) or mod(t, 2) never does."""
    if node.kind not in ("<", "<=", ">", ">="):
        return node
    timed = [part for part in walk(node.operands) if "t" in labels([part])]
    reads_state = uses_any(node, experiment.model.variables)
    if not timed or reads_state or any(part.kind not in ARITHMETIC for part in timed):
        return node
    return substitute(node, {"t": LATE})
