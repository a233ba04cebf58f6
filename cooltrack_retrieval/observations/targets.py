"""The options of a fit, which flags, target files and `Retrieval` share; and target files themselves."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from ..files import PathLike

FORMAT_VERSION = 1

OPTIONS = {
    "name": "the object's name; it also picks its rows from a table of several",
    "photometry": "a table of magnitudes, fluxes, contrasts or limits",
    "log_l": "log10 of the luminosity in L_sun, as in '-3.78 +- 0.03'",
    "radius": "a measured radius, in R_J",
    "t_eff": "a measured effective temperature, in K",
    "parallax": "in mas",
    "distance": "in pc, in place of the parallax",
    "age": "the age prior in Myr, or an association such as beta-pic",
    "mass": "the mass prior in M_J, such as a dynamical mass (default: log-uniform over the model)",
    "s0": "any (the default), cold, warm, hot, native, or a prior in k_B per baryon",
    "model_error": "the scatter of photometry about the model, in mag (default: fitted); 0 turns it off",
    "delay": "how long after its system the planet finished forming, in Myr",
    "a_v": "the extinction, in mag",
    "t_irr": "the irradiation temperature, in K",
    "host_luminosity": "in L_sun; with the separation, in place of t_irr",
    "separation": "in au",
    "albedo": "the Bond albedo (default 0)",
    "metallicity": "in dex",
    "f_sed": "the sedimentation efficiency",
    "f_sed_refractory": "the same, of refractory clouds",
    "f_sed_volatile": "the same, of volatile clouds",
    "core_mass": "in Earth masses",
    "kzz": "log10 of the eddy diffusion in cm2/s",
    "filters": "your own transmission curves; each is a band named after its file",
    "skip_bands": "bands to leave out; 'unavailable' stands for all that the model lacks",
    "no_error": "what a value with no error means: refuse (the default), skip or limit",
    "spectrum": "a table of wavelength, flux and error",
    "resolution": "the spectrum's resolving power",
    "covariance": "the spectrum's covariance or correlation matrix",
    "spectrum_unit": "the unit of the spectrum's flux, if its header has none",
    "calibration": "the factor by which the spectrum's calibration is too bright, as in '1 +- 0.05'",
}
SHARED_OPTIONS = ("age", "parallax", "distance")
RUN_OPTIONS = (
    "model",
    "sampler",
    "seed",
    "effective_samples",
    "out",
    "no_plots",
    "json",
    "overwrite",
    "quiet",
    "scenarios",
    "models",
)
_FILES = ("photometry", "spectrum", "covariance", "filters", "model", "models", "out")


def check_options(options: Mapping[str, Any], also: tuple[str, ...] = (), where: str = "") -> None:
    """Refuse a misspelt option."""
    for name in options:
        if name not in OPTIONS and name not in also:
            raise InputError(f"{where}unknown option {name!r}.{suggestion(name, [*OPTIONS, *also])}")


def read_target(path: PathLike) -> dict[str, Any]:
    """The options in a target file, with its paths made relative to the file."""
    from ..tables import read_text

    # Word processors curl quotation marks.
    text = re.sub(r"(?m)(=\s*)[“”„](.*)[“”]", r'\1"\2"', read_text(path)).replace("\u00a0", " ")
    try:
        options = _tidied(tomllib.loads(text), Path(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f'{path} is not valid TOML: {error}. Put text in quotes, as in age = "23 +- 3".') from None
    version = options.pop("format_version", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(f"{path} has format_version {version!r}, and this release reads up to {FORMAT_VERSION}.")
    check_options(options, (*RUN_OPTIONS, "companions"), f"{path}: ")
    companions = options.get("companions", {})
    if not isinstance(companions, dict) or not all(isinstance(entry, dict) for entry in companions.values()):
        raise InputError(f"{path}: write each companion as a table, as in [companions.b].")
    if companions:
        options["companions"] = {label: _tidied(entry, Path(path)) for label, entry in companions.items()}
    return options


def _tidied(options: dict[str, Any], file: Path) -> dict[str, Any]:
    tidy = {re.sub(r"[-\s]+", "_", name.strip().lower()): value for name, value in options.items()}
    if len(tidy) < len(options):
        raise InputError(f"{file}: an option is given twice, in different spellings.")
    for name, value in tidy.items():
        if name in ("out", "sampler", "model") and not isinstance(value, str):
            raise InputError(f"{file}: {name} must be text, in quotes.")
        if name in _FILES and not (name == "photometry" and not isinstance(value, str)):
            tidy[name] = _beside(file, value, may_be_a_name=name.startswith("model"))
        elif isinstance(value, str) and (
            call := re.fullmatch(r"""(\s*samples\s*\(\s*)("[^"]*"|'[^']*'|[^,)]+)(.*)""", value)
        ):
            inner = _beside(file, call[2].strip().strip("'\""), may_be_a_name=False)
            tidy[name] = f'{call[1]}"{inner}"{call[3]}'
    return tidy


def _beside(file: Path, value: Any, may_be_a_name: bool) -> Any:
    if isinstance(value, list):
        return [_beside(file, entry, may_be_a_name) for entry in value]
    if isinstance(value, dict):
        return {name: _beside(file, entry, may_be_a_name) for name, entry in value.items()}
    if not isinstance(value, str) or (may_be_a_name and not Path(value).suffix):
        return value
    return str(file.parent / Path(value.strip()).expanduser())


def overridden(stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A file's options under those given. A distance displaces a parallax, and an option every companion's own."""
    options = dict(stored)
    for rivals in ({"parallax"}, {"distance"}), ({"t_irr"}, {"host_luminosity", "separation", "albedo"}):
        for new, old in (rivals, rivals[::-1]):
            options = {name: value for name, value in options.items() if name not in old or not new & set(given)}
    if "companions" in options and "companions" not in given:
        own = options["companions"].items()
        kept = [name for name in given if name != "name"]
        options["companions"] = {label: {k: v for k, v in entry.items() if k not in kept} for label, entry in own}
    return options | dict(given)
