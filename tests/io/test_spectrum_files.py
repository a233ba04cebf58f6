"""Spectra as GRAVITY, JWST, petitRADTRANS and species store them."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import cooltrack_retrieval as ct
from cooltrack_retrieval.io.spectra.spectrum import read_spectrum
from cooltrack_retrieval.io.tables import text as text_module

MICRONS = np.linspace(2, 2.4, 30)
FLUX = 2e-16 * (2 / MICRONS) ** 3
ERROR = FLUX * np.linspace(0.03, 0.06, 30)
JANSKY = MICRONS**2 / 2.99792458e-12  # for each W m-2 µm-1
COVARIANCE = np.outer(ERROR, ERROR) * 0.6 ** abs(np.subtract.outer(np.arange(30), np.arange(30)))


def text(header, *columns, delimiter=","):
    return "\n".join([header, *(delimiter.join(f"{x:.9g}" for x in row) for row in zip(*columns, strict=True))])


def is_the_spectrum(found, rows=slice(None)):
    pairs = (found.wavelength, MICRONS), (found.flux, FLUX), (found.error, ERROR)
    return all(np.allclose(ours, truth[rows], rtol=1e-6, atol=0) for ours, truth in pairs)


@pytest.mark.parametrize(
    "content",
    [
        text("wavelength,flux,error\num,W/m2/um,W/m2/um", MICRONS, FLUX, ERROR),
        text(
            "#  VizieR\nlambda\tFlux\te_Flux\nnm\tmJy\tuJy\n-----\t---\t---",
            1e3 * MICRONS,
            1e3 * JANSKY * FLUX,
            1e6 * JANSKY * ERROR,
            delimiter="\t",
        ),
        text("#  wl(um)  flux(erg/s/cm2/A)  eflux(erg/s/cm2/A)", MICRONS, FLUX / 10, ERROR / 10, delimiter=" "),
        text("# Wavelength (um) - Flux (W m-2 um-1) - Error (W m-2 um-1)", MICRONS, FLUX, ERROR, delimiter=" "),
        text("# Wavelength (microns), Flux(W/m^2/microns), Flux Error(W/m^2/microns)", MICRONS, FLUX, ERROR),
        text("flux_err,flux (10^-16 W/m2/um),wave_nm", 1e16 * ERROR[::-1], 1e16 * FLUX[::-1], 1e3 * MICRONS[::-1]),
        text("wavenumber (cm-1),Fnu [Jy],error (%)", 1e4 / MICRONS, JANSKY * FLUX, 100 * ERROR / FLUX),
        text("wave,flux (W/m2/um),ivar", MICRONS, FLUX, ERROR**-2),
        text("wave,wave_err,flux (W/m2/um),stat_err,sys_err", MICRONS, 0.01 * MICRONS, FLUX, 0.6 * ERROR, 0.8 * ERROR),
    ],
)
def test_text_files_in_any_unit_and_direction(written, content):
    found = read_spectrum(written(content))
    assert is_the_spectrum(found) and found.covariance is None and found.resolution is None


@pytest.mark.parametrize("widths", [[], [np.full(30, 0.005)]])
def test_the_bare_files_of_petitradtrans_and_species(written, widths):
    file = written(text("", MICRONS, *widths, FLUX, ERROR, delimiter="\t"))
    with pytest.warns(UserWarning, match="read in W/m2/um.*--spectrum-unit"):
        assert is_the_spectrum(read_spectrum(file))
    assert read_spectrum(file, unit="erg/s/cm2/A").flux == pytest.approx(10 * FLUX, rel=1e-6, abs=0)


def test_gravitys_table_brings_its_covariance(tmp_path):
    flux = np.where(np.arange(30) == 4, np.nan, FLUX)
    columns = [
        fits.Column("WAVELENGTH", "1D", "micron", array=MICRONS[::-1]),
        fits.Column("FLUX", "1D", "W/m2/um", array=flux[::-1]),
        fits.Column("COVARIANCE", "30D", "[W/m2/um]^2", array=COVARIANCE[::-1, ::-1]),
        fits.Column("COVARIANCE_CONTRAST", "30D", " - ^2", array=np.eye(30)),
    ]
    fits.BinTableHDU.from_columns(columns, name="SPECTRUM").writeto(file := tmp_path / "gravity.fits")
    rows = np.flatnonzero(np.isfinite(flux))
    for found in (read_spectrum(file, 500), read_spectrum(file, 500, covariance=file)):
        assert is_the_spectrum(found, rows) and found.resolution.tolist() == [500] * 29
        assert found.covariance == pytest.approx(COVARIANCE[np.ix_(rows, rows)], rel=1e-9, abs=0)
        assert "Left out 1 of the spectrum's 30 channels, having no flux." in found.notes


@pytest.mark.parametrize("is_correlation", [True, False])
@pytest.mark.parametrize(
    ("factor", "cause"), [(np.nan, "missing or 0"), (0, "missing or 0"), (-1, "negative")], ids=["nan", "0", "negative"]
)
def test_a_bad_diagonal_is_blamed_on_the_covariance(written, is_correlation, factor, cause):
    matrix = COVARIANCE / np.outer(ERROR, ERROR) if is_correlation else COVARIANCE.copy()
    matrix[4, 4] *= factor
    file = written(text("wavelength,flux (W/m2/um),error", MICRONS, FLUX, ERROR))
    with pytest.raises(
        ct.InputError, match=f"line 6: the error, or its entry on the covariance's diagonal, is {cause}"
    ):
        read_spectrum(file, 500, matrix)


def test_a_correlation_matrix_does_not_hide_a_negative_error(written):
    error = np.where(np.arange(30) == 4, -ERROR, ERROR)
    correlation = COVARIANCE / np.outer(ERROR, ERROR)
    with pytest.raises(ct.InputError, match=r"line 6: the error.* is negative"):
        read_spectrum(written(text("wavelength,flux (W/m2/um),error", MICRONS, FLUX, error)), 500, correlation)

    # A channel that is masked anyway may hold any filler.
    masked = written(text("wavelength,flux (W/m2/um),error", MICRONS, np.where(error < 0, np.nan, FLUX), error))
    rows = np.flatnonzero(error > 0)
    found = read_spectrum(masked, 500, correlation).covariance
    assert found == pytest.approx(COVARIANCE[np.ix_(rows, rows)], rel=1e-6, abs=0)


def x1d(path, *parts):
    units = [fits.PrimaryHDU()]
    for rows, keywords in parts:
        columns = {"WAVELENGTH": MICRONS, "FLUX": JANSKY * FLUX, "FLUX_ERROR": JANSKY * ERROR}
        columns |= dict.fromkeys(["FLUX_VAR_POISSON", "SURF_BRIGHT", "SB_ERROR", "BACKGROUND", "BKGD_ERROR"], MICRONS)
        columns["DQ"] = np.array([1, 4, *[0] * 28], "u4")
        table = Table(columns, units={"WAVELENGTH": "um", "FLUX": "Jy", "FLUX_ERROR": "Jy"})
        units.append(fits.table_to_hdu(table[rows]))
        units[-1].header.update(EXTNAME="EXTRACT1D", **keywords)
    fits.HDUList(units).writeto(path, overwrite=True)
    return path


def test_jwst_tables_with_flags_and_overlapping_orders(tmp_path):
    found = read_spectrum(x1d(tmp_path / "x1d.fits", (slice(10, 30), {"SPORDER": 1}), (slice(15), {"SPORDER": 2})))
    assert is_the_spectrum(found, np.sort(np.r_[1:15, 10:30])) and "flagged as bad" in found.notes[-1]
    with pytest.raises(ct.InputError, match="2 spectra, which are not the orders of one"):
        read_spectrum(x1d(tmp_path / "x1d.fits", (slice(30), {"SOURCEID": 1}), (slice(30), {"SOURCEID": 2})))


def test_a_spectrum_in_one_row_an_image_or_an_array(tmp_path):
    Table({"WAVE": [MICRONS], "FLUX": [FLUX], "ERR": [ERROR]}).write(tmp_path / "row.fits")
    fits.writeto(tmp_path / "image.fits", np.array([MICRONS, FLUX, ERROR]))
    for source in (tmp_path / "row.fits", tmp_path / "image.fits", np.c_[MICRONS, FLUX, ERROR]):
        assert is_the_spectrum(read_spectrum(source, unit="W/m2/um"))


def test_channels_with_no_error_go_only_when_asked(written):
    file = written(text("wavelength,flux (W/m2/um),error\n1,1e-16,0", MICRONS, FLUX, ERROR))
    with pytest.raises(ct.InputError, match=r"line 2: the error is missing or 0.*--no-error skip"):
        read_spectrum(file)
    assert is_the_spectrum(found := read_spectrum(file, no_error="skip")) and "having no error" in found.notes[0]


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        (text("wavelength,flux,error", MICRONS, FLUX, ERROR), {}, "flux has no unit"),
        (text("", MICRONS, JANSKY * FLUX, JANSKY * ERROR), {}, "flux has no unit"),
        (text("# Converted from erg/s/cm2/A for our paper", MICRONS, FLUX, ERROR), {}, "flux has no unit"),
        (text("wavelength,flux (Jy),error", MICRONS, FLUX, ERROR), {"unit": "mJy"}, "not in mJy"),
        (text("wavelength,flux (MJy/sr),error", MICRONS, FLUX, ERROR), {}, "not a unit of flux density"),
        (text("wavelength,flux (W/m2/um),error", MICRONS, 1e16 * FLUX, 1e16 * ERROR), {}, "cannot be real"),
        (text("wavelength,flux (W/m2/um),error", 1e3 * MICRONS, FLUX, ERROR), {}, "need another unit"),
        (text("wavelength,flux (W/m2/um),error", MICRONS, FLUX, -ERROR), {}, "error is negative"),
        (text("wavelength,flux (W/m2/um),error,limit", MICRONS, FLUX, ERROR, np.ones(30)), {}, "seems to belong"),
        (text("", MICRONS, FLUX, ERROR, ERROR), {"unit": "W/m2/um"}, "4 columns and no header"),
    ],
)
def test_what_is_unclear_is_refused(written, content, options, reason):
    with pytest.raises(ct.InputError, match=reason):
        read_spectrum(written(content), **options)


def test_the_limit_on_channels(written, monkeypatch):
    header, row = "wavelength,flux (W/m2/um),error\n", "2.0,2e-16,1e-17\n"
    found = read_spectrum(written(header + row * 200_000))
    assert found.flux.size == 200_000 and found.covariance is None
    monkeypatch.setattr(text_module, "_table", lambda *_: pytest.fail("the rows were split"))
    with pytest.raises(ct.InputError, match="200,001 rows are over the limit of 200,000"):
        read_spectrum(written(header + row * 200_001))


def test_real_spectra(data):
    folder = data / "observed"
    vhs = read_spectrum(folder / "VHS1256b_JWST_spectrum.txt")
    luminosity = 4 * np.pi * (21.15 * 3.0857e16) ** 2 * np.trapezoid(vhs.flux, vhs.wavelength) / 3.828e26
    assert np.log10(luminosity) == pytest.approx(-4.58, abs=0.01) and vhs.covariance is None
    stored = fits.getdata(folder / "HR8799e_GRAVITY.fits", "SPECTRUM")
    gravity = read_spectrum(folder / "HR8799e_GRAVITY.fits")
    assert gravity.covariance == pytest.approx(np.array(stored["COVARIANCE"]), rel=1e-6, abs=1e-42)
    assert read_spectrum(folder / "WISE0415_SpeX_spectrum.dat").flux[0] == pytest.approx(2.018e-16, rel=1e-9, abs=0)
    with pytest.warns(UserWarning, match="read in W/m2/um"):
        assert read_spectrum(folder / "HD72946B_SPHERE_YJ_spectrum.dat").flux.size == 39


def test_a_huge_covariance_is_refused_from_its_header(tmp_path):
    """The files hold no data, so a reader that loaded them would fail in other words."""
    size, spectrum = 20_000, np.c_[MICRONS, FLUX, ERROR]
    with open(tmp_path / "matrix.npy", "wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (size, size)})
    image = fits.PrimaryHDU(np.zeros((1, 1))).header
    image.update(NAXIS1=size, NAXIS2=size)
    (tmp_path / "matrix.fits").write_text(image.tostring())
    for matrix in (tmp_path / "matrix.npy", tmp_path / "matrix.fits", np.broadcast_to(np.float32(1), (size, size))):
        with pytest.raises(ct.InputError, match=r"shape \(20000, 20000\), but the spectrum has 30 channels"):
            read_spectrum(spectrum, covariance=matrix, unit="W/m2/um")
    table = fits.BinTableHDU.from_columns([fits.Column("COVARIANCE", f"{size}D")]).header
    table["NAXIS2"] = size
    (tmp_path / "table.fits").write_text(fits.PrimaryHDU().header.tostring() + table.tostring())
    with pytest.raises(ct.InputError, match="20,000 channels is over the limit of 5,000"):
        read_spectrum(tmp_path / "table.fits")
