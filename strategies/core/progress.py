"""How a long decision tells whoever is waiting how far it has come."""

from collections.abc import Callable
from contextvars import ContextVar

DECISION_PROGRESS: ContextVar[Callable[[float], None] | None] = ContextVar("decision_progress", default=None)
"""If it is set, a search calls it with the share of its effort that is spent."""
