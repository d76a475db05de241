"""The two names that docs/bifurcations.md gives to users under this path."""

from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.system import LocalSystem

__all__ = ["LocalSystem", "NotAnalysableError"]
