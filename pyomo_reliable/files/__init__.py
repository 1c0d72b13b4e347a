from .orlib import read_orlib
