"""Reads grids in their publishers' formats: ATMO 2020, Sonora, Lyon, BEX, picaso and Marleau & Cumming."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.tables.cells import NUMBER, plain_text
from ..units import (
    EARTH_MASS,
    JUPITER_MASS,
    JUPITER_RADIUS,
    KB_PER_BARYON,
    LOG_G_JUPITER,
    MEGAYEAR,
    SOLAR_MASS,
    SOLAR_RADIUS,
    Array,
)
from .grid import Grid, band_for_column, from_absolute

SOLAR_IN_JUPITER_MASSES = SOLAR_MASS / JUPITER_MASS
_RADIUS_UNITS = np.array([SOLAR_RADIUS, JUPITER_RADIUS, 1e7, 1e8]) / JUPITER_RADIUS


def read_published(text: str, file: Path) -> Grid | None:
    """Return the grid in a file's ``text``, or None if the text is in none of the published formats."""
    head = text[:5000]
    if re.search(r"t\s*\(Gyr\)\s*=", head, re.IGNORECASE):
        return _lyon(text, file)
    if "#atmflag" in head.lower():
        return _bex(text, file)
    if re.search(r"M/Msun\s+age\(Gyr\)", head, re.IGNORECASE):
        return _sonora(text, file)
    if re.search(r"MS=\s*[\d.]+\s*Mj", head) and "t(years)" in head:
        return _sequences(text, file)
    if re.search(r"1Pc\s+2Tc\s+3M", head):
        return _marleau_cumming(text, file)
    if header := re.search(
        r"^#\s*mass\s+age\s+teff\s+(?:lbol|luminosity)\s+radius\s+(?:logg|gravity)(.*)", head, re.I | re.M
    ):
        return _atmo(text, file, header[1].split())
    return None


def _values(line: str, width: int, file: Path, number: int) -> list[float]:
    """Return the ``width`` numbers on a line, or an empty list if the line is a heading."""
    line = plain_text(line)
    if not re.fullmatch(r"\s*[-+.\d][-+.\deE\s*]*|.*\bnan\b.*", line, re.IGNORECASE) or len(line.split()) < 2:
        return []
    cells = line.split()
    if len(cells) != width:  # fixed-width fields that touch
        cells = re.findall(rf"-?\d+\.\d{{3}}(?=\d+\.)|{NUMBER}|\*+|nan", line, re.IGNORECASE)
    if len(cells) != width:
        raise InputError(f"{file}, line {number}: {len(cells)} numbers where {width} were expected.")
    return [float(cell) if re.fullmatch(NUMBER, cell) else np.nan for cell in cells]


def _matrix(text: str, width: int, file: Path) -> Array:
    """Return the numbers of every data line, with the shape (width, rows)."""
    lines = enumerate(text.split("\n"), start=1)
    rows = [values for number, line in lines if (values := _values(line, width, file, number))]
    if not rows:
        raise InputError(f"{file}: the table has no rows of data.")
    return np.array(rows).T


def track_grid(mass: Array, age: Array, t_eff: Array, radius: Array, log_g: Array, bands: dict[str, Array]) -> Grid:
    """Make a track table from masses (M_J), ages (Myr), T_eff (K), radii, log g and absolute magnitudes.

    Headers often misstate the unit of the radius, so it is taken to be the usual unit that agrees with log g.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        implied = np.nanmedian(np.sqrt(mass * 10 ** (LOG_G_JUPITER - log_g)) / radius)
    unit = _RADIUS_UNITS[np.argmin(abs(_RADIUS_UNITS - implied))]
    if not abs(implied / unit - 1) < 0.05:
        raise InputError("The table's mass, radius and gravity disagree in every usual unit of radius.")
    radius = radius * unit
    magnitudes = {band_for_column(label, "mag"): from_absolute(values, radius) for label, values in bands.items()}
    return Grid({"mass": mass, "age": age, "temperature": t_eff, "radius": radius}, magnitudes)


def _at_metallicity(grid: Grid, found: re.Match[str] | None) -> Grid:
    if found:
        grid.columns["metallicity"] = np.full(len(grid), float(found[1]))
    return grid


def _atmo(text: str, file: Path, labels: list[str]) -> Grid:
    mass, age, t_eff, _, radius, log_g, *magnitudes = _matrix(text, 6 + len(labels), file)
    labels = [re.sub(r"^MKO_Y$", "UKIDSS Y", re.sub(r"^MKO_(?!Y)", "NSFCam ", label)) for label in labels]
    bands = dict(zip(labels, magnitudes, strict=True))
    return track_grid(mass * SOLAR_IN_JUPITER_MASSES, 1e3 * age, t_eff, radius, log_g, bands)


def _sonora(text: str, file: Path) -> Grid:
    width = max(len(line.split()) for line in text.split("\n")[1:20])
    mass, age, _, t_eff, log_g, radius, *_ = _matrix(text, width, file)
    grid = track_grid(mass * SOLAR_IN_JUPITER_MASSES, 1e3 * age, t_eff, radius, log_g, {})
    return _at_metallicity(grid, re.search(r"(?:nc|_m)([+-]?\d\.\d)", file.name))


def _sequences(text: str, file: Path) -> Grid:
    """Read picaso's cooling sequences. Each has a line with its mass, a header, and numbered rows."""
    rows, mass, width = [], np.nan, 0
    for number, line in enumerate(text.split("\n"), start=1):
        if found := re.search(rf"MS=\s*({NUMBER})\s*Mj", line):
            mass, width = float(found[1]), 0
        elif "t(years)" in line:
            if not re.match(r"\s*t\(years\)\s+log L\s+R\(cm\)\s+Ts\s+Te\b", line):
                raise InputError(f"{file}, line {number}: the columns must begin t(years), log L, R(cm), Ts, Te.")
            width = 1 + len(re.sub(r"log\s+", "log", line).split())
        elif width and (values := _values(line, width, file, number)):
            rows.append([mass, *values[1:6]])
    if not rows:
        raise InputError(f"{file}: the table has no rows of data.")
    masses, years, _, centimetres, _, t_eff = np.array(rows).T
    return Grid(
        {"mass": masses, "age": 1e-6 * years, "temperature": t_eff, "radius": 0.01 * centimetres / JUPITER_RADIUS}
    )


def _lyon_band(label: str, naco: bool) -> str | None:
    """Translate a Lyon column label to a band's name, or to None for a column that is not used."""
    if naco:
        return None if label.startswith("Band") else "Paranal/NACO." + label.replace("'", "p").replace(".", "")
    if module := re.fullmatch(r"(F\d+[WMN]2?)(a|b|ab)", label):
        return f"NIRCam {module[1]}" if module[2] == "ab" else None
    if label.endswith("_nrm"):
        return f"NIRISS {label.removesuffix('_nrm')}"
    if label.startswith("D_"):
        return f"SPHERE {label[2:]}"
    return f"Paranal/SPHERE.IRDIS_{label}" if label.startswith(("B_", "N_")) else label


def _lyon(text: str, file: Path) -> Grid:
    header = re.search(r"M/Ms.*?\bLi\b(.*)", text, re.IGNORECASE)
    if header is None:
        raise InputError(f"{file}: these look like Lyon isochrones, but no header runs from M/Ms to Li.")
    labels, rows, age = header[1].split(), [], np.nan
    for number, line in enumerate(text.split("\n"), start=1):
        if found := re.search(rf"t\s*\(Gyr\)\s*=\s*({NUMBER})", line, re.IGNORECASE):
            age = 1e3 * float(found[1])
        elif values := _values(line, 7 + len(labels), file, number):
            rows.append([age, *values])
    if not rows:
        raise InputError(f"{file}: the table has no rows of data.")
    ages, mass, t_eff, _, log_g, radius, _, _, *magnitudes = np.array(rows).T
    names = [_lyon_band(label, naco="NB3.74" in labels) for label in labels]
    bands = {name: values for name, values in zip(names, magnitudes, strict=True) if name}
    return track_grid(mass * SOLAR_IN_JUPITER_MASSES, ages, t_eff, radius, log_g, bands)


def _bex(text: str, file: Path) -> Grid:
    labels = re.findall(r"\d+:([^,\n]+)", text[:5000])
    log_age, mass, radius, _, t_eff, log_g, *magnitudes = _matrix(text, len(labels), file)
    names = []
    for label in labels[6:]:
        label = re.sub(r"^(NACO|VISIR|SPHERE)", r"\1 ", label.strip())
        label = re.sub(r"^Cousins", "Generic/Cousins.", label)
        names.append(re.sub(r"^(F[1-4]\d\dW)$", r"NIRCam \1", label))
    bands = dict(zip(names, magnitudes, strict=True))
    grid = track_grid(mass * EARTH_MASS / JUPITER_MASS, 10 ** (log_age - 6), t_eff, radius, log_g, bands)
    return _at_metallicity(grid, re.search(rf"\[M/H\]\s*=\s*({NUMBER})", text))


def _marleau_cumming(text: str, file: Path) -> Grid:
    columns = _matrix(text, 22, file)
    kilograms, watts = 2.0e27 * columns[2], 1e-7 * columns[12]
    return Grid(
        {
            "mass": kilograms / JUPITER_MASS,
            "temperature": columns[6],
            "radius": 7.0e7 * columns[3] / JUPITER_RADIUS,
            "entropy": columns[4],
            "tau": kilograms * columns[10] / watts * KB_PER_BARYON / MEGAYEAR,
        }
    )
