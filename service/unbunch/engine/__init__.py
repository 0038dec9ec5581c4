"""The engine: a stop event goes in, messages come out. It does no I/O and never reads the wall clock."""

from unbunch.engine.engine import Engine
from unbunch.engine.step import Step

__all__ = ["Engine", "Step"]
