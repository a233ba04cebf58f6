"""The one place where users' tables are decoded, split and turned into numbers."""

from .reading import read_table
from .table import Table, key
from .text import read_text

__all__ = ["Table", "key", "read_table", "read_text"]
