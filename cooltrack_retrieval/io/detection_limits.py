"""Reads a table of the faintest that each object of a sample could have been and still have been detected."""

import re

from ..errors import InputError
from .photometry.entries import MagnitudeComments
from .plausibility import is_placeholder_magnitude
from .tables import ColumnError, read_table
from .tables.cells import NUMBER
from .tables.columns import name_column, rename_columns, suggesting_flag


def read_detection_limits(source: object, columns: object = None) -> dict[str, str | None]:
    """Read each object's detection limit.

    Parameters
    ----------
    source : object
        A file or table with the columns name, limit and perhaps band.
    columns : object, optional
        What the columns hold, in any form that `rename_columns` takes.

    Returns
    -------
    dict[str, str or None]
        Each object's limit by its name: log10 L/Lsun, ``BAND = MAG`` in apparent Vega magnitudes, or None.
    """
    with suggesting_flag("--columns", "name=Star, limit=3"):
        table = rename_columns(read_table(source), columns)
        names, column, band = (
            name_column(table),
            table.column_for("detection_limits.limit"),
            table.column_for("detection_limits.band"),
        )
        if names is None or column is None:
            raise ColumnError(f"{table.source} needs the columns name and limit; it has {table.labels()}.")
    stated = MagnitudeComments.of(table)
    if stated.is_ab or stated.is_absolute or re.search(r"(?i)\bab|jy", table.units[column]):
        raise InputError(f"{table.source}: give its limits as apparent Vega magnitudes, or as log L.")
    limits: dict[str, str | None] = {}
    for row in range(len(table)):
        limit = table.cell(column, row)
        if re.fullmatch(NUMBER, limit) and is_placeholder_magnitude(float(limit)):
            raise InputError(f"{table.place(row)}: the limit {limit} is a placeholder. Leave the cell empty for none.")
        if band is not None and table.cell(band, row) and re.fullmatch(NUMBER, limit):
            limit = f"{table.text(band, row)} = {limit}"
        limits[table.text(names, row)] = limit or None
    if len(limits) < len(table):
        raise InputError(f"{table.source} names an object twice.")
    return limits
