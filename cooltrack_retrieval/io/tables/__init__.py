"""The one place where users' tables are decoded, split and turned into numbers."""

from .cells import key
from .formats import read_table
from .sources import read_text
from .table import ColumnError, Table

__all__ = ["ColumnError", "Table", "key", "read_table", "read_text"]
