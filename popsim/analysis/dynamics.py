"""The two names that docs/reference/python.md gives to users under this path."""

from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.system import LocalSystem

__all__ = ["LocalSystem", "NotAnalysableError"]
