"""Dispersal kernels, on a linear scale for their core and a logarithmic one for their tails."""

from collections.abc import Sequence

import numpy as np

from popsim.plot import choosing, rules, scales
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import Sheet, new_sheet, pen
from popsim.space.ellipses import Stretch
from popsim.space.kernels import Ellipse, Kernel, Mixture, Shifted

CORE, TAIL = 0.02, 1e-6  # of the peak: how far down each panel follows a kernel
NEAREST = 0.01  # of a kernel's width


def kernel(results: Sequence[Selection], request: Request) -> Sheet:
    drawn: list[tuple[str, Kernel, int]] = []
    for run in choosing.lines(results):
        experiment = rules.experiment_of(run)
        sections, dimensions = experiment.settings.dispersal, len(experiment.grid.shape)
        names = [name for name, section in sections.items() if section.kernel != "neighbours"]
        if not names or not dimensions:
            cause = "disperses only to neighbouring sites" if sections else "has no dispersal"
            raise run.refusal(f"{cause if dimensions else 'has no space'}, so there is no kernel.")
        for name in names:
            label = ", ".join(filter(None, [name * (len(names) > 1 or not run.label), run.label]))
            drawn.append((label, experiment.kernel(name), dimensions))
    sheet = new_sheet(2)
    for panel, depth in zip(sheet.panels, (CORE, TAIL), strict=True):
        reach = 1.15 * max(_reach(kernel, dimensions, depth) for _, kernel, dimensions in drawn)
        x = np.linspace(-1, 1, 2001)
        x = reach * x * np.abs(x)  # finest at the centre, where kernels have their cusps
        peak = 0.0
        for number, (label, kernel, dimensions) in enumerate(drawn):
            # Nearer the parent than this, a kernel of distances may have no bound.
            peaks = density(kernel, kernel.width() * np.array([0, NEAREST]), dimensions)
            least = NEAREST * kernel.width() * (peaks[0] > 2 * peaks[1])
            values = density(kernel, np.copysign(np.maximum(abs(x), least), x), dimensions)
            sheet.key(label, panel.plot(x, values, **pen(number))[0])
            peak = max(peak, values.max())
        panel.set(xlabel="displacement along x", ylabel="probability density")
        scales.set_range(panel, [(peak * TAIL if depth == TAIL else 0, peak)], depth == TAIL)
    return sheet


def density(kernel: Kernel, x: np.ndarray, dimensions: int, y: float = 0) -> np.ndarray:
    """Per unit length or area, at the displacements (x, y)."""
    if isinstance(kernel, Mixture):
        return np.sum([weight * density(k, x, dimensions, y) for weight, k in kernel.parts], axis=0)
    if isinstance(kernel, Shifted):
        along, across = (*kernel.shift, 0)[:2]
        return density(kernel.kernel, x - along, dimensions, y - across)
    if isinstance(kernel, Ellipse):
        squeezed = Stretch(kernel.aspect, kernel.angle).distance(np.array(y), x)
        return density(kernel.kernel, squeezed, dimensions) / kernel.aspect
    distance = np.hypot(x, y)
    with np.errstate(all="ignore"):
        values = np.exp(kernel.log_density(np.minimum(distance, kernel.reach()), dimensions))
    return np.where(distance <= kernel.reach(), values, 0)


def _reach(kernel: Kernel, dimensions: int, depth: float) -> float:
    """The furthest displacement at which the density is still `depth` times its peak."""
    if isinstance(kernel, Shifted):
        return abs(kernel.shift[0]) + _reach(kernel.kernel, dimensions, depth)
    distances = kernel.width() * np.geomspace(NEAREST, 1e5, 4000)
    values = np.maximum(*(density(kernel, sign * distances, dimensions) for sign in (1, -1)))
    return float(distances[values >= depth * values.max()].max())
