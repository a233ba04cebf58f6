"""What a result rests on, as one-line citations, and their BibTeX entries from ``priors/citations.toml``."""

import hashlib
import re
import unicodedata
from collections.abc import Mapping, Sequence

from .errors import InputError
from .files import prior_library
from .text import as_tex
from .versions import Versions

METHOD = "Wilkinson et al. 2026, A&A"
FORMATION = "Mordasini, Marleau & Mollière 2017, A&A 608, A72"
DISC_LIFETIMES = "Mamajek 2009, AIP Conf. Proc. 1158, 3"
EQUATION_OF_STATE = "Saumon, Chabrier & van Horn 1995, ApJS 99, 713"
DEUTERIUM = ("Caughlan & Fowler 1988, ADNDT 40, 283", "Salpeter & Van Horn 1969, ApJ 155, 183")
EXTINCTION = "Gordon et al. 2023, ApJ 950, 86"
FILTERS = "Rodrigo, Solano & Bayo 2012, the SVO Filter Profile Service"
SAMPLERS = {"emcee": "Foreman-Mackey et al. 2013, PASP 125, 306", "dynesty": "Speagle 2020, MNRAS 493, 3132"}
CONSENSUS_ATMOSPHERE = (
    "Allard et al. 2001, ApJ 556, 357",
    "Allard, Homeier & Freytag 2012, Phil. Trans. R. Soc. A 370, 2765",
    "Baraffe et al. 2003, A&A 402, 701",
    "Baraffe et al. 2015, A&A 577, A42",
    "Lacy & Burrows 2023, ApJ 950, 8",
    "Linder et al. 2019, A&A 623, A85",
    "Marley et al. 2021, ApJ 920, 85",
    "Meisner et al. 2023, AJ 166, 57",
    "Morley et al. 2012, ApJ 756, 172",
    "Morley et al. 2014, ApJ 787, 78",
    "Morley et al. 2024, ApJ 975, 59",
    "Phillips et al. 2020, A&A 637, A38",
    "Saumon et al. 2012, ApJ 750, 74",
    "Beiler et al. 2024, ApJ 973, 107",
    "Sanghi et al. 2023, ApJ 959, 63",
    "Mann et al. 2015, ApJ 804, 64",
    "Burgasser et al. 2017, arXiv:1707.00062",
    "Manjavacas et al. 2019, AJ 157, 101",
    "Suárez & Metchev 2022, MNRAS 513, 5701",
)

_AUTHOR_AND_YEAR = re.compile(r"\s*(?P<surname>[a-z-]+)\D*(?P<year>\d{4})\b(?P<rest>.*)", re.DOTALL)
_SOFTWARE = re.compile(
    r"cooltrack_retrieval (?P<package>[\w.]+), with the model (?P<model>.*), version (?P<version>\w+)", re.DOTALL
)


def software(made: Versions) -> str:
    """The line that cites this package and a model, each with its version."""
    return f"cooltrack_retrieval {made.package_version}, with the model {made.model}, version {made.model_version}"


def library_key(citation: str) -> str | None:
    """The name of a citation's entry in the library, by first author and year, or None if it has none."""
    unaccented = "".join(part for part in unicodedata.normalize("NFKD", citation) if not unicodedata.combining(part))
    match = _AUTHOR_AND_YEAR.match(unaccented.lower())
    if match is None:
        return None
    name = match["surname"].replace("-", "") + match["year"]
    entry = prior_library("citations").get(name)
    return name if entry and _same_paper(match["rest"], entry) else None


def _same_paper(reference: str, entry: Mapping[str, str]) -> bool:
    """Whether every number after the year is one of the entry's: an author may write two papers in a year."""
    known = " ".join(entry.get(field, "") for field in ("volume", "pages", "doi", "eprint"))
    return set(re.findall(r"\d+", reference)) <= set(re.findall(r"\d+", known))


def bibtex(citations: Sequence[str]) -> str:
    """BibTeX entries for one-line citations, in their order, and each paper once.

    Parameters
    ----------
    citations : such as "Phillips et al. 2020, A&A 637, A38". One that is not in the library becomes a ``@misc``,
        with its text in ``note``.

    Returns
    -------
    The text of a ``.bib`` file. Keys are as ``phillips2020``, and do not depend on what else is cited.
    """
    if isinstance(citations, str):
        raise InputError(f"Citations must be a list of texts, such as [{citations!r}].")
    entries = {}
    for citation in citations:
        if name := library_key(citation):
            entries[name] = _published(name, prior_library("citations")[name])
        elif made := _SOFTWARE.fullmatch(citation):
            name = f"cooltrack-{made['package']}-{made['version']}"
            title = "{" + as_tex(f"cooltrack_retrieval {made['package']}") + "}"
            note = as_tex(f"With the model {made['model']}, version {made['version']}")
            entries[name] = _entry("misc", name, {"title": title, "note": note})
        else:
            note = as_tex(citation)
            name = "note-" + hashlib.sha256(note.encode()).hexdigest()[:10]
            entries[name] = _entry("misc", name, {"note": note})
    return "\n".join(entries.values())


def _published(name: str, entry: Mapping[str, str]) -> str:
    fields = {field: text for field, text in entry.items() if field not in ("type", "read")}
    fields["title"] = "{" + fields["title"] + "}"  # keeps its capitals
    if "eprint" in fields:
        fields["archivePrefix"] = "arXiv"
    return _entry(entry.get("type", "article"), name, fields)


def _entry(kind: str, name: str, fields: Mapping[str, str]) -> str:
    lines = "".join(f"  {field} = {{{text}}},\n" for field, text in fields.items())
    return f"@{kind}{{{name},\n{lines}}}\n"
