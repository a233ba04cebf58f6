"""Each reader, called as a fit calls it."""

from cooltrack_retrieval.errors import split_notes, text_of
from cooltrack_retrieval.io.catalogues import Catalogue
from cooltrack_retrieval.io.chains import read_samples
from cooltrack_retrieval.io.photometry.interpreting import interpret
from cooltrack_retrieval.io.photometry.layouts import read_entries
from cooltrack_retrieval.io.tables import read_table
from cooltrack_retrieval.model.bands import full_band_name
from cooltrack_retrieval.model.catalogue import known_bands
from cooltrack_retrieval.priors.notation import parse

BANDS = known_bands()


def text(header, *columns, delimiter=","):
    return "\n".join([header, *(delimiter.join(f"{x:.9g}" for x in row) for row in zip(*columns, strict=True))])


def measured(entries, no_error="refuse"):
    return interpret(entries, lambda label: BANDS[full_band_name(label, BANDS)], no_error)


def photometry(source, no_error="refuse", **options):
    entries, notes = read_entries(source, BANDS, **options)
    points, remarks = measured(entries, no_error)
    return points, notes + remarks


def catalogue(source, columns=None):
    return Catalogue(read_table(source), BANDS, columns)


def samples(file, rest="", name="mass"):
    return read_samples(parse(f"samples({file}{rest})", name), name).values


def doubts(notes):
    """The notes that a result keeps as warnings."""
    return " ".join(map(text_of, split_notes(notes)[1]))
