"""Workbooks, compressed files, encodings, pipes and standard input; and tables past the limit."""

import bz2
import gzip
import io
import lzma
import os
import sys
import threading

import openpyxl
import pytest
from astropy.table import Table

import cooltrack_retrieval as ct
from cooltrack_retrieval.io.tables import read_table, text

CSV = b"band,mag,error\nF444W,15.8,0.1\n"


def is_the_table(table):
    return table.names == ["band", "mag", "error"] and (table.text(0, 0), table.number(1, 0)) == ("F444W", 15.8)


def test_a_workbook_with_a_title_a_margin_and_units(tmp_path):
    book = openpyxl.Workbook()
    for row in ([None, "Our photometry"], [], [None, "band", "mag", "error"], [None, None, "mag", "mmag"]):
        book.active.append(row)
    book.active.append([None, "F444W", 15.8, 4])
    book.create_sheet("empty")
    book.save(tmp_path / "table.xlsx")
    table = read_table(tmp_path / "table.xlsx")
    assert is_the_table(table) and table.units[2] == "mmag" and table.place(0).endswith("line 5")
    book["empty"].append(["more"])
    book.save(tmp_path / "table.xlsx")
    with pytest.warns(UserWarning, match="2 sheets. Only the first"):
        read_table(tmp_path / "table.xlsx")


@pytest.mark.parametrize("form", ["fits", "votable", "parquet", "ascii.ecsv"])
@pytest.mark.parametrize("compressor", [gzip, bz2, lzma])
def test_any_format_may_be_compressed(tmp_path, written, form, compressor):
    Table.read(CSV.decode(), format="ascii.csv").write(tmp_path / "table.dat", format=form)
    packed = compressor.compress((tmp_path / "table.dat").read_bytes())
    assert is_the_table(read_table(written(packed)))
    with pytest.raises(ct.InputError, match="damaged gzip"):
        read_table(written(packed[:-20]))


def test_compression_is_told_by_the_content_and_not_the_suffix(tmp_path):
    (tmp_path / "unpacked.csv.gz").write_bytes(CSV)
    (tmp_path / "misnamed.csv.gz").write_bytes(bz2.compress(CSV))
    assert all(is_the_table(read_table(file)) for file in tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("rows_before", [0, 30_000])
def test_one_symbol_anywhere_in_a_file_is_decoded(written, encoding, rows_before):
    content = "band,mag\n" + "F444W,15.8\n" * rows_before + "F200W,17 ± 1\n"
    assert read_table(written(content.encode(encoding))).text(1, rows_before) == "17 ± 1"


@pytest.mark.parametrize(
    "content", [b"BM Ori b\n" + CSV, b"MZ Vel b\n" + CSV, CSV + b"\x1a", b"# \xb5m\n" + CSV + b"\x1a"]
)
def test_text_that_could_pass_for_a_binary_file_is_read(written, content):
    assert is_the_table(read_table(written(content)))


def test_standard_input_can_be_read_again(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CSV)))
    assert is_the_table(read_table("-")) and is_the_table(read_table("-"))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_pipe_can_be_read_again_without_waiting(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=(CSV,), daemon=True)
    writer.start()
    assert is_the_table(read_table(pipe))
    writer.join()
    assert is_the_table(read_table(pipe))


def test_a_table_past_the_limit_is_refused_before_it_is_split(written, monkeypatch):
    monkeypatch.setattr(text, "_table", lambda *_: pytest.fail("the rows were split"))
    with pytest.raises(ct.InputError, match="2,000,001 rows are over the limit of 2,000,000"):
        read_table(written("# a remark\nsep,contrast\n" + "1,2\n" * 2_000_001))


def test_blank_lines_and_comments_do_not_count_as_rows(written):
    assert len(read_table(written("sep,contrast\n" + f"1,2\n\n# {'remark ' * 200}\n" * 1000), max_rows=1000)) == 1000


def test_a_workbook_past_the_limit_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in (["A title"], ["sep", "contrast"], *[[1, 2]] * 50):
        book.active.append(row)
    longer = book.create_sheet("hidden", 0)
    longer.sheet_state = "hidden"
    for _ in range(100):
        longer.append([1, 2])
    book.save(tmp_path / "table.xlsx")
    assert len(read_table(tmp_path / "table.xlsx", max_rows=50)) == 50
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *_, **__: pytest.fail("the workbook was parsed"))
    with pytest.raises(ct.InputError, match="over the limit of 49"):
        read_table(tmp_path / "table.xlsx", max_rows=49)
