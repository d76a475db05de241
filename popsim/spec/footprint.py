"""Refuse a grid or a set of classes that cannot fit in memory, before any of it is allocated."""

from popsim.errors import InputError
from popsim.models.model import Model
from popsim.space.classes import ClassSet
from popsim.space.grid import Grid
from popsim.spec.settings import Settings
from popsim.system import machine

# In float64 fields of the grid's size.
PER_VARIABLE = {"map": 3, "flow": 36, "automaton": 2}
PER_CONVOLUTION_AND_AXIS = 12  # padded transforms and their work space


def check_memory(model: Model, settings: Settings, grid: Grid, given_fields: int) -> None:
    convolutions = sum(section.kernel != "neighbours" for section in settings.dispersal.values())
    fields = sum((PER_VARIABLE[model.form] + model.delays[v]) * n for v, n in model.sizes.items())
    fields += given_fields + PER_CONVOLUTION_AND_AXIS * len(grid.shape) * convolutions
    if lack := _lack(fields * grid.cells):
        cause = f"gives {grid.cells:,} cells, {lack}. Use fewer cells."
        raise InputError(cause, ("space", "shape" if grid.lattice else "dx"))


def check_classes(classes: ClassSet, values: int, cells: int = 1) -> None:
    """Refuse a set for which that many `values` are held in each of the `cells`."""
    if lack := _lack(values * cells):
        where = f" in each of {cells:,} cells" * (cells > 1)
        cause = f"gives {classes.count:,} classes{where}, {lack}. Use fewer."
        raise InputError(cause, ("model", "classes", classes.name))


def _lack(values: int) -> str:
    if 8 * values <= machine.memory():
        return ""
    need, have = map(machine.size_in_words, (min(8 * values, 1e30), machine.memory()))
    return f"which need about {need} of memory; there is {have}"
