"""Stability of a uniform state in a uniform habitat, from the dispersion relation.

There dispersal multiplies each ripple (a Fourier mode on a ring, a cosine between reflecting
edges) by a number. So the spectrum is that of one small matrix for each ripple, and is exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from popsim.dynamics.continuation.orbits import Orbits
from popsim.dynamics.delays import FEWEST_NODES
from popsim.dynamics.spatial.system import SpatialSystem
from popsim.dynamics.spectrum import abscissae
from popsim.equations.operator import Operator
from popsim.equations.tree import spatial_in
from popsim.space.grid import Grid
from popsim.spec.quantities import SPACE

EXACT = 1e-10  # relative: how closely dispersal must keep each ripple's shape
MOST_ENTRIES = 2**20  # of the matrices that are held at once


def keeps_ripples(system: SpatialSystem) -> bool:
    """Whether the habitat is uniform, and each kernel only scales each ripple."""
    experiment, grid = system.experiment, system.experiment.grid
    uniform = experiment.habitat is None and SPACE not in experiment.variation
    # A ripple has one gain for each operator, and so cannot have a coefficient for each class.
    coefficients = (o for n in spatial_in(experiment.model.expressions) for o in n.operands[1:])
    if not uniform or grid.boundary == "absorbing" or any(map(experiment.over, coefficients)):
        return False
    probe = np.random.default_rng(0).random(grid.shape)
    ripples = _transform(probe, grid)

    def is_scaled(operator: Operator, *others: float) -> bool:
        found = _transform(system.spread(operator, probe, *others), grid)
        gains = _gains(system, operator, None, *others)
        size = np.abs(ripples).max() * max(np.abs(gains).max(), 1)
        return np.abs(found - gains * ripples).max() < EXACT * size

    calls = {(node.label, len(node.operands)) for node in spatial_in(system.equations)}
    return all(is_scaled(operator, *[1.0] * (count - 1)) for operator, count in calls)


@dataclass(frozen=True, eq=False)
class UniformStates(Orbits):
    """The local equilibria, with the least stable eigenvalue that any ripple has at them."""

    system_at: Callable[[float], SpatialSystem] = field(kw_only=True)  # for a place on the axis

    def spectra(self, points: np.ndarray) -> np.ndarray:
        return np.array([[self._leading(point)[0]] for point in points])

    def wavelength(self, point: np.ndarray) -> float | None:
        """Of the least stable ripple; None if that is the uniform one."""
        wavenumber = self._leading(point)[1]
        return 2 * math.pi / wavenumber if wavenumber else None

    def is_feasible(self, point: np.ndarray, eigenvalue: complex) -> bool:
        return True  # only folds and changes of stability are found

    def _leading(self, point: np.ndarray) -> tuple[complex, float]:
        system = self.system_at(point[-1])
        grid, local = system.experiment.grid, system.local
        state, wavenumbers = self.states(point[None])[0, 0], _wavenumbers(grid).ravel()
        gains = system.ripple_gains(state, cache(lambda *call: _gains(system, *call).ravel()))
        kept = _distinct(wavenumbers, list(gains.values()))
        inert = np.flatnonzero(system.inert(state))

        def least_stable(ripples: np.ndarray) -> np.ndarray:
            chosen = {node: gain[ripples] for node, gain in gains.items()}
            slopes = system.ripple_slopes(state, chosen, len(ripples))
            # Ripples in an inert variable neither grow nor fade, and would hide those that do.
            slopes[:, inert, inert] = 0 if self.is_map else -np.abs(slopes).max()
            return local.spectrum(slopes, system.delays)[:, 0]

        entries = (len(local.memory) * (FEWEST_NODES if local.has_delays else 1)) ** 2
        pieces = min(len(kept) * entries // MOST_ENTRIES + 1, len(kept))
        values = np.concatenate([least_stable(part) for part in np.array_split(kept, pieces)])
        wavenumbers = wavenumbers[kept]
        found = abscissae(values, self.is_map)
        # Of ripples that do equally well, as when the growing variable stays put, the longest.
        tied = np.flatnonzero(found >= found.max() - 1e-13 * np.abs(values).max())
        best = tied[np.argmin(wavenumbers[tied])]
        return complex(values[best].real, abs(values[best].imag)), float(wavenumbers[best])


def _distinct(wavenumbers: np.ndarray, gains: list[np.ndarray]) -> np.ndarray:
    """The longest of each set of ripples that every kernel treats alike."""
    parts = (part for gain in gains for part in (gain.real, gain.imag))
    keys = np.round([wavenumbers == 0, *parts], 14)
    order = np.lexsort((wavenumbers, *keys))
    return order[np.append(True, np.diff(keys[:, order]).any(axis=0))]


def _transform(values: np.ndarray, grid: Grid) -> np.ndarray:
    from scipy import fft

    return fft.rfftn(values) if grid.boundary == "periodic" else fft.dctn(values)


def _gains(system: SpatialSystem, operator: Operator, *operands: float | None) -> np.ndarray:
    """What it multiplies each ripple by, in the operand that is None.

    A pulse in the first cell holds them all.
    """
    grid = system.experiment.grid
    pulse = np.zeros(grid.shape)
    pulse.flat[0] = 1
    response = system.spread(operator, *(pulse if o is None else o for o in operands))
    gains = _transform(response, grid) / _transform(pulse, grid)
    gains = gains if np.abs(gains.imag).max() > 1e-14 * max(np.abs(gains).max(), 1) else gains.real
    if operator.differential:  # which leaves an even field alone, however large its round-off
        gains.flat[0] = 0
    return gains


def _wavenumbers(grid: Grid) -> np.ndarray:
    if grid.boundary == "periodic":
        along = [*map(np.fft.fftfreq, grid.shape[:-1]), np.fft.rfftfreq(grid.shape[-1])]
    else:
        along = [np.arange(count) / (2 * count) for count in grid.shape]
    squares = sum(frequency**2 for frequency in np.meshgrid(*along, indexing="ij"))
    return 2 * math.pi / grid.dx * np.sqrt(squares)
