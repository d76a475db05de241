"""Unfinished work that an earlier release began on other maps or draws than this one would use.

To go on with it would give a result that neither release gives, so it is done again.
"""

from popsim.equations.tree import Node
from popsim.errors import log
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import CHANCE
from popsim.store.workspace import Workspace
from popsim.version import VERSION


def drop_if_corrected(workspace: Workspace, experiment: Experiment) -> None:
    release = workspace.saved_by
    if not workspace.offsets or release == VERSION:
        return
    if release == "0.1.0" and (difference := _difference_of_first_release(experiment)):
        log.info("Starting again, because popsim %s %s.", release, difference)
        workspace.start_afresh()
    else:
        log.info("popsim %s began this work. docs/upgrading.md lists later corrections.", release)


def _difference_of_first_release(experiment: Experiment) -> str:
    settings, quantities = experiment.settings, experiment.quantities
    for path in sorted(experiment.source.inputs.corrected):
        return f"read {path} differently"

    def repeats(trees: list[Node]) -> bool:
        return sum(CHANCE in quantities.variation(tree) for tree in trees) > 1

    # A start may be a shape, with its expression inside.
    written = [
        getattr(s, "value", s) for s in (*settings.initial.values(), *settings.history.values())
    ]
    together = [[experiment.tree(w) for w in written if isinstance(w, str)]]
    together.append(list(experiment.fractions.values()))
    for index in range(len(settings.events)):
        where, amounts = experiment.event_trees(index)
        together.append([where, *amounts.values()])
    return "may have made other random draws" * any(map(repeats, together))
