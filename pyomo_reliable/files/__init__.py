"""Reading networks from spreadsheets, text tables and benchmark files."""

from .history import read_history
from .matrix import read_matrix
from .network import NetworkFile, read_network
from .orlib import read_orlib

__all__ = ["NetworkFile", "read_history", "read_matrix", "read_network", "read_orlib"]
