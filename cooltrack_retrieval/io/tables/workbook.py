"""Spreadsheets in the .xlsx format."""

import re
import zipfile
from dataclasses import replace
from itertools import islice
from xml.etree import ElementTree

from ...errors import InputError
from ...files import MAX_TEXT_BYTES, MEGABYTE
from .latex import delimited
from .sources import Source, doubt, reading_as
from .table import MAX_ROWS, Table
from .text import parse_text

_MOST_HEADER_LINES = 2000
_FORM = "an .xlsx workbook"
_NUMBER_CELL = re.compile(rb'<c(?: [rs]="\w+"| t="n")*><v>')


def read_workbook(file: Source, numeric_header: bool, max_rows: int | None) -> Table:
    """The first sheet that is visible and not empty."""
    from openpyxl import load_workbook

    limit = max_rows or MAX_ROWS
    with reading_as(_FORM, file), file.open() as stream:
        members = zipfile.ZipFile(stream).infolist() if zipfile.is_zipfile(stream) else []
        if not any(member.filename.startswith("xl/") for member in members):
            raise InputError(f"{file} is not a text file, nor an .xlsx workbook. Save it as one, or as CSV in UTF-8.")
        if sum(member.file_size for member in members) > MAX_TEXT_BYTES:
            raise InputError(f"{file} unpacks to more than the limit of {MAX_TEXT_BYTES // MEGABYTE} MB.")
        if _is_longer(zipfile.ZipFile(stream), limit + numeric_header):
            raise InputError(f"{file}: its rows are over the limit of {limit:,}.")
        sheets = []
        for sheet in load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state too few rows, and the rest would be lost
            if sheet.sheet_state == "visible" and any(any(row) for row in islice(sheet.values, _MOST_HEADER_LINES)):
                sheets.append(sheet)
        if not sheets:
            raise InputError(f"{file}: the workbook is empty.")
        rows = [["" if cell is None else " ".join(str(cell).split()) for cell in row] for row in sheets[0].values]
    margin = min(next((at for at, cell in enumerate(row) if cell), 2**20) for row in rows)
    table = parse_text(delimited(row[margin:] for row in rows), file.name, numeric_header, max_rows)
    notes = (
        [doubt(f"{file} has {len(sheets)} sheets. Only the first, {sheets[0].title}, was read.")] if sheets[1:] else []
    )
    return replace(table, lines=[line - 1 for line in table.lines or ()], notes=table.notes + notes)


def _visible_sheets(archive: zipfile.ZipFile) -> list[str]:
    """Their places in the archive, in the workbook's order."""
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return []
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    places = {link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/") for link in links}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")
    visible = [sheet for sheet in sheets if sheet.get("state", "visible") == "visible"]
    found = [places.get(value) for sheet in visible for name, value in sheet.items() if name.endswith("}id")]
    return [place for place in found if place and place in archive.namelist()]


def _is_longer(archive: zipfile.ZipFile, limit: int) -> bool:
    """Counts rows in the sheet's bytes, since parsing them would take a minute."""
    for place in _visible_sheets(archive):
        filled, numeric, rest = 0, 0, b""
        with archive.open(place) as sheet:
            while chunk := sheet.read(4 * MEGABYTE):
                *rows, rest = (rest + chunk).split(b"</row>")
                filled += sum(b"</v>" in row or b"</is>" in row for row in rows)
                numeric += sum(_NUMBER_CELL.search(row) is not None for row in rows)
                if numeric > limit or filled > limit + _MOST_HEADER_LINES:
                    return True
        if filled:
            break
    return False
