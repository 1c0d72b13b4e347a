"""The `pyomo-reliable` command."""

from .main import main

__all__ = ["main"]
