"""Unfinished work that an earlier release began on other maps or draws than this one would use.

To go on with it would give a result that neither release gives, so it is done again.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from popsim.equations.tree import Node
from popsim.errors import Notice, log
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import CHANCE
from popsim.store.journal import RunBlock
from popsim.store.workspace import Workspace
from popsim.version import VERSION

NOT_MEASURED = Notice(
    "not_measured",
    "late_min and late_max are null, because an earlier popsim made this run. To have them, run "
    "the sweep again with --force.",
)


def drop_if_corrected(workspace: Workspace, experiment: Experiment) -> None:
    release = workspace.saved_by
    if not workspace.offsets or release == VERSION:
        return
    if release == "0.1.0" and (difference := _difference_of_first_release(experiment)):
        log.info("Starting again, because popsim %s %s.", release, difference)
        workspace.start_afresh()
    else:
        log.info("popsim %s began this work. docs/upgrading.md lists later corrections.", release)


def drop_if_recorded_less(workspace: Workspace, arrays: Collection[str]) -> None:
    """Release 0.1.0 kept no maxima in continuous time, and took its metrics there from samples."""
    if workspace.offsets and workspace.saved_by != VERSION and workspace.offsets.keys() < {*arrays}:
        log.info(
            "Resuming from the first run, to record what popsim %s did not.", workspace.saved_by
        )
        workspace.start_afresh()


def with_late_extremes(
    block: RunBlock,
    wanted: Collection[str],
    steps: Callable[[int], int],
    read: Callable[[str], np.ndarray],
) -> RunBlock:
    """Release 0.1.0 measured none, but the means that `read` gives may hold all the late steps.

    If not they are null: that is no reason to do finished work again. `steps` gives the length of a
    run, from its number.
    """
    outcomes, extremes = block.outcomes, {"late_min_": np.min, "late_max_": np.max}
    missing = {name: name[: len("late_min_")] for name in wanted if name not in outcomes.metrics}
    if not missing or not extremes.keys() >= set(missing.values()):
        return block
    late = np.array([max(steps(block.start + row) // 10, 1) for row in range(len(outcomes))])
    metrics, warnings = dict(outcomes.metrics), dict(outcomes.warnings)
    is_ok = outcomes.status == "ok"
    for name, start in missing.items():
        means = read(f"mean_{name.removeprefix(start)}")
        is_late = np.arange(means.shape[1])[::-1] < late[:, None]
        values = extremes[start](np.where(is_late, means, means[:, -1:]), axis=1)
        metrics[name] = np.where(is_ok & (late <= means.shape[1]), values, np.nan)
    for run in np.flatnonzero(is_ok & (late > means.shape[1])).tolist():
        warnings[run] = [*warnings.get(run, ()), NOT_MEASURED]
    return replace(block, outcomes=replace(outcomes, metrics=metrics, warnings=warnings))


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
