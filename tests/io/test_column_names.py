"""The table of column names, and its matcher."""

import re

import pytest
from reading import photometry

import cooltrack_retrieval as ct
from cooltrack_retrieval.io.tables import read_table
from cooltrack_retrieval.io.tables.column_names import COLUMN_NAMES, Name


def table_of(*names):
    return read_table({name: [1.0] for name in names})


@pytest.mark.parametrize(
    ("meaning", "names", "expected"),
    [
        ("photometry.band", ["mag", "Filter Name"], 1),
        ("spectrum.flux", ["flux_err", "Flux_mJy"], 1),
        ("spectrum.flux", ["SIGNAL", "flux"], 1),
        ("spectrum.flux", ["WAV", "SIGNAL"], 1),
        ("catalogue.mass", ["mass_msun", "Mass"], 1),
        ("curve.contrast", ["r", "PCA (contrast)"], 1),
        ("curve.separation", ["r"], 0),
        ("spectrum.resolution", ["r"], 0),
        ("catalogue.radius", ["r"], None),
    ],
)
def test_a_column_is_found_by_its_meaning(meaning, names, expected):
    assert table_of(*names).column_for(meaning) == expected


def test_two_columns_of_one_meaning_are_refused():
    with pytest.raises(ct.InputError, match="'band' and 'filter' mean the same"):
        table_of("band", "filter").column_for("photometry.band")


def test_a_new_rule_is_all_that_a_new_name_needs(monkeypatch, written):
    monkeypatch.setitem(COLUMN_NAMES, "photometry.band", [*COLUMN_NAMES["photometry.band"], Name("banda")])
    assert photometry(written("Banda,mag,error\nF444W,15.8,0.1"))[0][0].band == "JWST/NIRCam.F444W"


def test_no_pattern_has_what_a_normalised_name_lacks():
    patterns = [rule.pattern for rules in COLUMN_NAMES.values() for rule in rules]
    assert [pattern for pattern in patterns if re.search("[A-Z_ ]", pattern)] == []
