"""What follows from a model's equations alone: equilibria, bifurcations and the linear speed."""

from popsim.analysis.dynamics.autonomy import NotAnalysableError
from popsim.analysis.dynamics.diagram import bifurcations
from popsim.analysis.dynamics.fixed_points import equilibria
from popsim.analysis.dynamics.speed import linear_speed
from popsim.analysis.dynamics.system import LocalSystem
from popsim.analysis.dynamics.varied import check_bifurcations

__all__ = [
    "LocalSystem",
    "NotAnalysableError",
    "bifurcations",
    "check_bifurcations",
    "equilibria",
    "linear_speed",
]
