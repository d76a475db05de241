"""Wider domains: for `extent: auto`, and to see whether the extent matters."""

from dataclasses import replace

from popsim.errors import InputError
from popsim.metrics.fronts.track import FrontTrack
from popsim.spec.experiment import Experiment
from popsim.spec.landscape import is_auto, pairs_of
from popsim.spec.settings import Space
from popsim.spec.starts import Block, parts
from popsim.spec.vary import vary

MOST_CELLS = {1: 2**20, 2: 2**22}


def doubled(experiment: Experiment, axes: list[bool]) -> Experiment:
    """Twice as long about the same middle, along x and y as chosen. Old cells keep their places."""
    grid = experiment.grid
    if grid.lattice:
        return vary(experiment, {("space", "shape"): [n + 2 * (n // 2) for n in grid.shape]})
    pairs = []
    for low, count, wider in zip(grid.corner[::-1], grid.shape[::-1], axes, strict=False):
        added = (count + 1) // 2 * wider
        pairs.append([low - added * grid.dx, low + (count + added) * grid.dx])
    extent = pairs if len(pairs) == 2 else pairs[0]
    return vary(experiment, {("space", "extent"): extent, ("space", "dx"): grid.dx})


def widened(experiment: Experiment, track: FrontTrack | None) -> Experiment | None:
    """The next domain to try under `extent: auto`; None if this one will do, or is the limit."""
    space = experiment.settings.space
    if track is None or not is_auto(space):
        return None
    assert isinstance(space, Space)
    # Any start but a block that touches an edge, such as a half line, touches it on every domain.
    start = experiment.settings.initial[experiment.settings.metrics.wave_speed.variable]
    first = 0 if all(isinstance(part, Block) for _, part in parts(start, ())) else 1
    right, left, up, down = (first <= step <= track.experiment.steps for step in track.near_edge)
    reached = [right or left, (up or down) and not track.fills("y")]
    axes = [
        pair == "auto" and hit for pair, hit in zip(pairs_of(space.extent), reached, strict=False)
    ]
    if not any(axes) or experiment.grid.cells * 2 ** sum(axes) > MOST_CELLS[len(axes)]:
        return None
    try:
        wider = doubled(experiment, axes)
    except InputError:  # too large for memory, or a parameter leaves its bounds further out
        return None
    settings = wider.settings.model_copy(update={"space": space})
    return replace(wider, settings=settings, source=experiment.source, changes=experiment.changes)
