"""The text of one cell: its typography, and the ways in which papers write a number with its error."""

import re
from decimal import Decimal
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ...units import Array

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_MISSING = {"nan", "null", "none", "na", "n/a", "n.a.", "#n/a", "nodata", "masked", "<na>", "indef"}
_DOTS_AND_DASHES = "-.…·⋅∙•‒― "
# A footnote's mark: a letter after a number (but not e, which may be a truncated exponent), or a dagger or star.
_FOOTNOTE = re.compile(
    r"(?<=[\d)])(?: ?[a-df-j]| ?[(\[][a-z][)\]]|\s*\^?[*†‡§]+|\^\{?[a-z](?:,[a-z])*\}?)(?=$|\s*(?:±|\+/?-))"
)
_LARGEST_INTEGERS = (-32768.0, -2147483648.0, -999999500.0, -999999488.0)  # the last two are WFCAM's -0.9999995e9
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "—": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "⋯": "..."})
_TYPOGRAPHY |= str.maketrans({"μ": "µ", "∆": "Δ", "⊙": "☉", "≳": ">", "≲": "<", "\u212b": "Å"})
_TYPOGRAPHY |= {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}  # the full-width forms of East Asian keyboards
_TYPOGRAPHY |= {0x200B: "", 0xFEFF: ""}
_TYPOGRAPHY |= {ord(raised): f"^{letter}" for raised, letter in zip("ᵃᵇᶜᵈᵉᶠᵍʰ", "abcdefgh", strict=True)}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_LATEX_SYMBOLS = {
    "pm|textpm": "±",
    "[lc]?dots|textellipsis": "...",
    "nodata|ph[nsd]|hfill|q?quad": "",
    "geq?|gtrsim|gt|ga|textgreater": ">",
    "leq?|lesssim|lt|la|textless": "<",
    "times|cdot|texttimes": "×",
    "textminus|textendash|textemdash": "-",
    "mu|upmu|textmu": "µ",
    "micron": "µm",
    "AA": "Å",
    "Delta": "Δ",
    "sigma": "σ",
    "lambda": "λ",
    "nu": "ν",
    "rho": "ρ",
    "varpi": "plx",
    "odot|sun": "☉",
    "oplus|earth": "⊕",
    "star|ast": "*",
    "d?dag(?:ger)?": "†",
    "prime": "'",
    "arcsec": "arcsec",
    "farcs": ".",
    "log": "log ",
}
_LATEX_MARKUP = re.compile(
    r"\\(?:tablenotemark|tablefootmark|footnote|tnote|textsuperscript|phantom|label)\{[^}]*\}|\\[,;:! ]"
    r"|\^\{?\s*(?:\\(?:rm|mathrm|text\w*)\s*)?\{?\(?[a-z](?:,\s*[a-z])*\)?\}?\}?(?![\w'])"
)
_POWER = r"\s*[x×*·]\s*10\s*(?:\^|\*\*)\s*\(?([+-]?\d{1,3})\)?"
_BARE = r"(?:\d+\.?\d*|\.\d+)"
_WITH_ERRORS = rf"[+-]?{_BARE}(?:\s*[-+±/^_]+\s*{_BARE}){{1,2}}"


@lru_cache(4096)
def key(name: str) -> str:
    """Return a name in lower case and without spaces or punctuation, which is the form in which names are compared."""
    return re.sub(r"[\W_]+", "", name).casefold()


def plain_text(text: str) -> str:
    """Return a cell's text without its LaTeX or Markdown markup, and with plain minus signs and spaces."""
    if not text.isascii():
        text = re.sub(r"[⁰¹²³⁴-⁹⁻⁺]+", lambda raised: "^" + raised[0].translate(_RAISED), text.translate(_TYPOGRAPHY))
    if "\\" in text or "$" in text:
        text = _LATEX_MARKUP.sub(lambda markup: " " if markup[0] in ("\\,", "\\;", "\\ ") else "", text)
        for latex, plain in _LATEX_SYMBOLS.items():
            text = re.sub(rf"\\(?:{latex})(?![a-zA-Z])", plain, text)
        text = re.sub(r"\\(?:math\w+|text\w*|rm|bf|it|colhead|mbox|emph|left|right)\b\s*", "", text)
        text = re.sub(r"\\([_%&#])", r"\1", re.sub(r"[${}]", "", text))
        text = " ".join(text.replace("~", " ").replace("^'", "'").replace("µ ", "µ").split())
    text = text.strip()
    if text.startswith(("*", "`")) and (emphasis := re.fullmatch(r"(\*{1,2}|`)([^*`]+)\1(.*)", text)):
        return emphasis[2] + emphasis[3]
    return text


def is_missing(text: str) -> bool:
    """Return whether a cell's `plain_text` stands for no value, as ``nan``, ``...`` and ``-`` do."""
    return not text.strip(_DOTS_AND_DASHES) or text.lower() in _MISSING


def is_placeholder(values: ArrayLike) -> Array:
    """Find the numbers that programs write for a missing value: -9.99, 99, -999.9, 1e30 and the like.

    Some of these can be real values, so a reader also checks whether the value is physically possible.

    Parameters
    ----------
    values : ndarrayLike
        Numbers of any shape.

    Returns
    -------
    ndarray
        Booleans of the same shape.
    """
    numbers = np.asarray(values, float)
    size = abs(numbers)
    if not (is_large := size > 9.8).any():
        return is_large
    with np.errstate(all="ignore"):
        # A number made only of nines is a power of ten minus a smaller power of ten.
        power = 10 ** np.ceil(np.log10(size))
        gap = np.log10(power - size)
        nines = is_large & ((abs(gap - np.round(gap)) < 0.005) | (size > power * (1 - 2e-6))) & (size < power)
    nines &= (size > 0.985 * power) & (gap < 0.01)
    return nines | (np.isfinite(size) & (size >= 1e19)) | np.isin(numbers, _LARGEST_INTEGERS)


def has_footnote(text: str) -> bool:
    """Return whether a cell's `plain_text` is a number with a footnote's mark."""
    return bool(_FOOTNOTE.search(text)) and is_value(text)


def split_error(text: str) -> tuple[str, str, str]:
    """Split a cell of an error column into ``(error, plus, minus)``, of which the unused parts are empty.

    ``± 0.2`` gives ``("0.2", "", "")``, and ``+0.2/-0.1`` gives ``("", "0.2", "0.1")``.
    """
    error = re.sub(r"^(±|\+/?-)\s*", "", text)
    sides = re.fullmatch(rf"\^?\+({NUMBER})\s*[/_]?\s*-({NUMBER})", error)
    return ("", sides[1], sides[2]) if sides else (error, "", "")


def standard_notation(text: str) -> str:
    """Rewrite a value and its errors so that each number stands alone, and drop any footnote's mark.

    ``15.80(10)`` becomes ``15.80 ± 0.10``, and ``(7.7 ± 0.8) × 10^-17`` becomes ``7.7e-17 ± 0.8e-17``. Other text is
    returned unchanged.
    """
    if len(text) > 200:
        return text
    if re.match(r"[-+(<>≥≤~.\d]", text):
        text = _FOOTNOTE.sub("", text)
    if not re.search(r"[(^*]", text):
        return text
    if digits := re.fullmatch(rf"([+-]?\d+\.(\d+))\((\d+)\)((?:[eE][+-]?\d|{_POWER}|\s+[^\W\d]|$).*)", text):
        text = f"({digits[1]} ± {Decimal(digits[3]).scaleb(-len(digits[2])):f}){digits[4]}"
    text = re.sub(rf"^([+-]?{_BARE})\s*\(\s*(?:±\s*)?(\d*\.\d+)\s*\)", r"(\1 ± \2)", text)
    shared = re.fullmatch(rf"\(\s*({_WITH_ERRORS})\s*\)(?:{_POWER}|\s*[eE]([+-]?\d+))?(.*)", text)
    if shared := shared or re.fullmatch(rf"({_WITH_ERRORS}){_POWER}()(.*)", text):
        power = shared[2] or shared[3]
        return (re.sub(_BARE, rf"\g<0>e{power}", shared[1]) if power else shared[1]) + shared[4]
    text = re.sub(rf"(?<=\d){_POWER}", r"e\1", text)
    return re.sub(r"^([<>]?\s*)10\^([+-]?\d+)$", r"\g<1>1e\2", text)


_VALUE = re.compile(
    rf"[(<>≥≤~]{{0,2}}=?\s*{NUMBER}(?:[-+±/^_,.()×*†\s\d]|[eEdD][-+\d]|x\s*10|σ\)|sigma\))*"
    r"(?:(?<=\^)[a-z]|(?i:m?mag|[munµ]?jy|mas|pc|[mg]yr|ab|vega))?"
)


@lru_cache(4096)
def is_value(text: str) -> bool:
    """Return whether a cell holds a number, perhaps with its errors and unit, rather than a word."""
    return len(text) < 200 and bool(_VALUE.fullmatch(_FOOTNOTE.sub("", plain_text(text))))
