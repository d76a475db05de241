"""Who invades whom, as a spec's start shows it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popsim.dynamics import components
from popsim.dynamics.autonomy import NotAnalysableError, fixed_equations
from popsim.dynamics.edge import Edge
from popsim.engine.start import start_of
from popsim.spec.experiment import Experiment

RESIDENT = 1e-3  # of a start's peak: less than this is the tail of a bell, and no resident


@dataclass(frozen=True, eq=False)
class Invasion:
    edge: Edge
    variable: str  # whose front is followed
    front: np.ndarray  # which of the edge's variables are that one
    started: np.ndarray  # and which the initial state holds

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """Those that are absent ahead, and that the initial state holds or gives rise to."""
        feeds = self.edge.feeds
        seeded = feeds @ self.started
        seeded |= self.front & ~seeded[self.front].any()
        members = (feeds & feeds.T)[seeded & self.edge.absent]
        return [np.flatnonzero(row) for row in np.unique(members, axis=0)]

    @property
    def seeded(self) -> np.ndarray:
        return np.isin(np.arange(len(self.front)), np.concatenate(self.blocks))


def find_invasion(experiment: Experiment) -> Invasion:
    """Variables that start at the habitat's right end are residents, unless the front's does."""
    model, front = experiment.model, experiment.settings.metrics.wave_speed
    fixed_equations(experiment, in_time=True)  # whose refusals say more than the next
    if not experiment.grid.shape:
        reason = "This run has `space: none`, so nothing disperses. Give it a space."
        raise NotAnalysableError("no_dispersal", reason)
    followed = front.variable if front else next(iter(model.variables))
    is_front = components.owners(model) == list(model.variables).index(followed)
    habitat = np.ones(experiment.shape, bool) if experiment.habitat is None else experiment.habitat
    column, right, started = np.nonzero(habitat)[-1].max(), [], []
    for variable in model.variables:
        is_added = any(variable in event.amounts for event in experiment.settings.events)
        for field in start_of(experiment, variable).reshape(-1, *experiment.shape):
            mean = float(np.mean(field[..., column], where=habitat[..., column]))
            right.append(mean if abs(mean) > RESIDENT * np.abs(field).max() else 0.0)
            started.append(field.any() or is_added)
    edge = Edge.of(experiment, np.array(right) * ~np.array(right)[is_front].any())
    if not edge.absent[is_front].all():
        raise NotAnalysableError(
            "no_empty_state",
            f"{followed} appears even where there is none, so it has no front. "
            "Name the invader in `wave_speed.variable`.",
        )
    edge.check_slopes(edge.feeds[is_front].any(axis=0), "Measure `wave_speed`.")
    return Invasion(edge, followed, is_front, np.array(started))
