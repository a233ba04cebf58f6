"""The shipped models, and which of them can do what another cannot."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from ..errors import InputError, unknown
from ..files import PathLike
from ..options import DEFAULT_MODEL
from .bands import Band, full_band_name
from .coefficients import Description, read_description, read_tables
from .spline import Spline

SHIPPED = ("consensus", "btsettl", "atmo", "diamondback", "cond", "dusty", "bobcat", "bhac15", "bex", "bex-cloudy")
FOLDER = Path(__file__).parent / "shipped"


def model_path(name: PathLike) -> Path:
    """Return the coefficient file of a shipped name, or the path that was given."""
    text = str(name).strip()
    if text.lower() in SHIPPED:
        return FOLDER / f"{text.lower()}.parquet"
    path = Path(text).expanduser()
    if path.exists() or path.suffix or len(path.parts) > 1:
        return path
    raise unknown("model", text, SHIPPED)


def halves_of(text: str, folder: Path = Path()) -> tuple[str, ...]:
    """Return a model's name, split at its plus. A plus may also be part of the name of a file in ``folder``."""

    def exists(part: str) -> bool:
        return part.lower() in SHIPPED or (folder / Path(part).expanduser()).is_file()

    splits = [(text[:at].strip(), text[at + 1 :].strip()) for at, letter in enumerate(text) if letter == "+"]
    if not splits or exists(text):
        return (text,)
    best = max(splits, key=lambda halves: sum(map(exists, halves)))
    return best if any(map(exists, best)) and all(best) else (text,)


@cache
def shipped_descriptions() -> list[Description]:
    """Return the description of each shipped model."""
    return [read_description(model_path(name)) for name in SHIPPED]


@cache
def reference() -> tuple[dict[str, Band], dict[str, Spline]]:
    """Return every band with a zero point; and the fit of Vega, and bands' weights on the spectral grid."""
    header, tables = read_tables(FOLDER / "reference.parquet")
    return {band[0]: Band(*band) for band in header["bands"]}, tables


def known_bands() -> dict[str, Band]:
    """Return every band with a zero point, whether or not a model has it."""
    return reference()[0]


def models_that(can: Callable[[Description], bool], what: str) -> str:
    """Return a sentence that names the shipped models for which ``can`` holds."""
    names = [model.name for model in shipped_descriptions() if can(model)]
    return f"Models that {what}: {', '.join(names)}." if names else f"There are no shipped models that {what}."


def find_band(text: str, description: Description) -> Band:
    """Return the model's band that ``text`` stands for.

    A short form must be unambiguous among all known bands: that a model has one K does not make a bare K that one.
    """
    own = {band.name: band for band in description.bands}
    if text in own:
        return own[text]
    name = full_band_name(text, known_bands() | own)
    if name not in own:
        others = models_that(lambda model: any(band.name == name for band in model.bands), "have it")
        if "+" not in description.name and name in (
            band.name for band in read_description(model_path(DEFAULT_MODEL)).bands
        ):
            evolution = description.name if description.name in SHIPPED else "FILE"
            others += f" For this model's evolution under the default's atmosphere, use {evolution}+{DEFAULT_MODEL}."
        raise InputError(f"The model {description.name} has no band {name}. {others}")
    return own[name]
