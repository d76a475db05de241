"""The ensemble maps of a sweep as they fill. Only the points that are under way are in memory."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from popsim.errors import PopsimError
from popsim.metrics.sweeps.ensemble import MAPS, Ensemble
from popsim.store.container import Container
from popsim.store.journal import RunBlock
from popsim.store.packing import pack, section, unpack
from popsim.store.recording import Array
from popsim.store.workspace import Workspace
from popsim.system.signals import Interrupted, holding_stops

SNAPSHOT = "ensembles"
SAVE_SECONDS, SAVE_SHARE = 2.0, 0.05  # the least time between snapshots, and the most spent on them
# (array, the frame, counted through those of all points, its values)
Write = Callable[[str, int, np.ndarray], None]


class EnsembleMaps:
    """Of these `runs`. `arrays` are those of one point."""

    def __init__(
        self, arrays: Mapping[str, Array], runs: range, replicates: int, write: Write
    ) -> None:
        self.arrays, self.runs, self.replicates, self.write = arrays, runs, replicates, write
        self.points = points_of(runs, replicates)
        self.open: dict[int, Ensemble] = {}
        self.included = np.zeros(len(runs), bool)  # a run that has failed may be tried again

    def keep(self, block: RunBlock) -> None:
        with holding_stops():
            self.add(block.start, block.outcomes.status != "failed", block.ensembles)

    def add(self, start: int, are_done: np.ndarray, ensembles: Mapping[int, Ensemble]) -> None:
        """The sums, by point, of those of the runs from `start` that gave any."""
        self.included[start - self.runs.start :][: len(are_done)] = are_done
        for point in points_of(range(start, start + len(are_done)), self.replicates):
            self.open.setdefault(point, Ensemble()).add(ensembles.get(point, Ensemble()))
            first = point * self.replicates - self.runs.start
            if first >= 0 and self.included[first:][: self.replicates].sum() == self.replicates:
                self._write(point, self.open.pop(point))

    def finish(self) -> None:
        """What is still `open` then is cut by the ends of a shard, or has runs that failed."""
        for point, ensemble in self.open.items():
            self._write(point, ensemble)

    def _write(self, point: int, ensemble: Ensemble) -> None:
        row = point - self.points.start
        for name, array in self.arrays.items():
            if (variable := name.removeprefix(f"{MAPS[0]}_")) != name:
                frames, *shape = array.shape
                for frame in range(frames):
                    maps = ensemble.maps(variable, frame, int(np.prod(shape)))
                    for kind, values in zip(MAPS, maps, strict=True):
                        self.write(f"{kind}_{variable}", row * frames + frame, values)


def writing_to(container: Container) -> Write:
    def write(name: str, frame: int, values: np.ndarray) -> None:
        container.write(name, frame, values, container.arrays[name].dims.index("time") + 1)

    return write


def points_of(runs: range, replicates: int) -> range:
    return range(runs.start // replicates, -(-runs.stop // replicates))


class Snapshots:
    """The open sums, saved now and then. After a kill the runs since the last are made again."""

    def __init__(self, maps: EnsembleMaps, workspace: Workspace, sync: Callable[[], None]) -> None:
        self.maps, self.workspace, self.sync = maps, workspace, sync
        self.due = time.monotonic()

    def save_if_due(self) -> None:
        if (started := time.monotonic()) >= self.due:
            self.save()
            self.due = (now := time.monotonic()) + max(SAVE_SECONDS, (now - started) / SAVE_SHARE)

    @contextlib.contextmanager
    def saved_at_a_stop(self) -> Iterator[None]:
        try:
            yield
        except (Interrupted, PopsimError):
            if self.maps.included.any():
                with holding_stops():
                    self.save()
            raise

    def save(self) -> None:
        self.sync()  # the journal, and the maps of the points that are no longer open
        columns = {"included": np.packbits(self.maps.included).astype(np.int64)}
        for point, ensemble in self.maps.open.items():
            columns |= {f"{point}.{key}": column for key, column in ensemble.columns().items()}
        self.workspace.replace(SNAPSHOT, pack(columns, list(self.maps.open)))

    def recall(self, done: np.ndarray) -> np.ndarray:
        """Which runs need not be made again, of those that the journal has as `done`."""
        maps = self.maps
        with contextlib.suppress(OSError, ValueError, KeyError):
            columns, points = unpack((self.workspace.folder / SNAPSHOT).read_bytes())
            included = np.unpackbits(columns["included"].astype(np.uint8), count=len(done)) > 0
            if done[included].all():  # or else a run would be counted twice
                maps.open = {p: Ensemble.from_columns(section(str(p), columns)) for p in points}
                maps.included = included
        return maps.included.copy()
