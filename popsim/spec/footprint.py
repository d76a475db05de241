"""Refuse a grid that cannot fit in memory, before any of it is allocated."""

from popsim.errors import InputError
from popsim.models.model import Model
from popsim.space.grid import Grid
from popsim.spec.settings import Settings
from popsim.system import machine

# In float64 fields of the grid's size.
PER_VARIABLE = {"map": 3, "flow": 36, "automaton": 2}
PER_CONVOLUTION_AND_AXIS = 12  # padded transforms and their work space


def check_memory(model: Model, settings: Settings, grid: Grid, given_fields: int) -> None:
    convolutions = sum(section.kernel != "neighbours" for section in settings.dispersal.values())
    fields = PER_VARIABLE[model.form] * len(model.variables) + sum(model.delays.values())
    fields += given_fields + PER_CONVOLUTION_AND_AXIS * len(grid.shape) * convolutions
    needed = 8 * fields * grid.cells
    if needed > machine.memory():
        need, have = map(machine.size_in_words, (min(needed, 1e30), machine.memory()))
        cause = f"gives {grid.cells:,} cells, which need about {need} of memory; there is {have}."
        raise InputError(f"{cause} Use fewer cells.", ("space", "shape" if grid.lattice else "dx"))
