"""Photometry as papers, catalogues and other codes print it: the value on the page, or a refusal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import photometry

import cooltrack_retrieval as ct
from cooltrack_retrieval.errors import text_of
from cooltrack_retrieval.io.photometry.interpreting import interpret
from cooltrack_retrieval.io.photometry.layouts import read_entries
from cooltrack_retrieval.model.bands import full_band_name
from cooltrack_retrieval.model.catalogue import known_bands

pytestmark = pytest.mark.filterwarnings("error::cooltrack_retrieval.CoolTrackWarning")

BANDS = known_bands()
ZERO_JY = 184.1022219  # F444W, from SVO
ZERO = ZERO_JY * 2.99792458e-12 / 4.404315**2
AB = 2.5 * np.log10(3630.78 / ZERO_JY)
MAG_PER_LN = 2.5 / np.log(10)


def read(source, name=None):
    entries, notes = read_entries(source, BANDS, name)
    points, remarks = interpret(entries, lambda label: BANDS[full_band_name(label, BANDS)])
    return points, " ".join(map(text_of, notes + remarks))


def of_flux(flux, error, zero=ZERO):
    return -2.5 * np.log10(flux / zero), MAG_PER_LN * error / flux


def deluxe(head, *rows):
    body = r" \\ ".join(rows)
    return f"\\begin{{deluxetable*}}{{lcc}}\n\\tablehead{{{head}}}\n\\startdata\n{body}\n\\enddata\n"


PLAIN, RATIO = (15.8, 0.1), (4.5 + of_flux(1.2e-5, 2e-6, 1)[0], of_flux(1.2e-5, 2e-6)[1])
FLUX, JANSKY = of_flux(1.2e-17, 2e-18), of_flux(75e-6, 4e-6, ZERO_JY)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("band,contrast (1e-6),error,host_mag\nF444W,12,2,4.5", RATIO),
        ("band,contrast [ppm],error,host_mag\nF444W,12,2,4.5", RATIO),
        ("band,contrast x 10^6,error,host_mag\nF444W,12,2,4.5", RATIO),
        ("band,contrast_1e-5,error (1e-6),host_mag\nF444W,1.2,2,4.5", RATIO),
        ("band,flux_ratio (×10⁻⁵),error,host_mag\nF444W,1.2,0.2,4.5", RATIO),
        ("band,contrast,error,host_mag\n,1e-5,1e-5,mag\nF444W,1.2,0.2,4.5", RATIO),
        ("band,contrast,host_mag\nF444W,1.2 ± 0.2 x 10^-5,4.5", RATIO),
        ("band,contrast,host_mag\nF444W,(1.2 +/- 0.2)e-5,4.5", RATIO),
        ("band,contrast,host_mag\nF444W,1.2(2)e-5,4.5", RATIO),
        ("band,dmag,error,host_mag\nF444W,0.03,0.1,15.77", PLAIN),
        ("band,Δmag,err,host_mag,err\nF444W,10,0.06,5.8,0.08", PLAIN),
        ("band,flux (W/m2/um),error\nF444W,1.2x10^-17,2x10^-18", FLUX),
        ("band,flux (10^-17 W m^-2 micron^-1),error\nF444W,1.2,0.2", FLUX),
        ("band,FLUX (ERG/S/CM2/A),ERROR\nF444W,1.2E-18,2E-19", FLUX),
        ("band,flux (1e-17),error,unit\nF444W,1.2,0.2,Wm-2um-1", FLUX),
        ("band,flux/uJy,error (mJy)\nF444W,75,0.004", JANSKY),
        ("band,flux (uJy),error (%)\nF444W,75,5.333333", JANSKY),
        ("band,mag,flux (uJy),error\nF444W,15.97,75,4", JANSKY),
        ("band flux\nF444W 75±4uJy", JANSKY),
        ("# name, w_low, w_high, flux, error\nJWST/NIRCam.F444W, 3.8, 5.0, 1.2e-17, 2e-18", FLUX),
        ("JWST/NIRCam.F444W, 3.8, 5.0, 1.2e-17, 2e-18", FLUX),
        ("band,mag,error (mmag)\nF444W,15.8,100", PLAIN),
        ("band,mag,err_mmag\nF444W,15.8,100", PLAIN),
        ("band,mag,error\n,mag,mmag\nF444W,15.8,100", PLAIN),
        ("# band mag error\n# - mag mmag\nF444W 15.8 100", PLAIN),
        ("error\tband\tmag\n%\t-\tmag\n9.21034\tF444W\t15.8", PLAIN),
        ("ref | band | mag | error\n | F444W | 15.8 | 0.1", PLAIN),
        ("band,mag,error (2 sigma)\nF444W,15.8,0.2", PLAIN),
        ("band,mag,err_3sigma\nF444W,15.8,0.3", PLAIN),
        ("band,mag,stat_err,sys_err\nF444W,15.8,0.06,0.08", PLAIN),
        ("band,mag,+err,-err\nF444W,15.8,0.1,-0.1", PLAIN),
        ("band,magErrPlus,magErrMinus,mag\nF444W,0.1,0.1,15.8", PLAIN),
        ("band,mag\nF444W,15.80(10)", PLAIN),
        ("band mag\nF444W 15.80 (0.10)", PLAIN),
        ("band,mag,error,wavelength,wavelength_err\nF444W,15.8,0.1,4.4,0.5", PLAIN),
        ("band,mag,error,flag\nF444W,15.8,0.1,0", PLAIN),
        (",band,mag,error\n0,F444W,15.8,0.1", PLAIN),
        ("    band   mag  error\n0  F444W  15.8    0.1", PLAIN),
        ("band           mag     error\nNIRCam F444W   15.8    0.1", PLAIN),
        ("band mag error\nJWST NIRCam F444W 15.8 0.1", PLAIN),
        (
            "**Table 1.** Of 51 Eri b\n\n| **Band** | **Mag** |\n|---|---|\n| F444W | 15.8 ± 0.1 |\n\nNote: 1 sigma.",
            PLAIN,
        ),
        ("name,F444W,F444W_err,system\nb,18.9,0.1,AB", (18.9 - AB, 0.1)),
        ("name,F444W,F444W_err,system\nb,15.8,0.1,HR 8799", PLAIN),
        ("name,F444W (AB),e_F444W (mmag)\nb,18.9,100", (18.9 - AB, 0.1)),
        ("name,F444W,error\nb,15.8,0.1", PLAIN),
        ("name,F444W,F444W_err,F444W_sys_err\nb,15.8,0.06,0.08", PLAIN),
        ("name,F444W_flux_uJy,F444W_flux_err_mJy\nb,75,0.004", JANSKY),
        ("band,mag (AB),error\nF444W,18.9,0.1", (18.9 - AB, 0.1)),
        ("band,mag (AB)\nF444W,18.9 ± 0.1 mag", (18.9 - AB, 0.1)),
        ("band,dmag,error,host_mag (AB)\nF444W,10,0.1,8.9", (18.9 - AB, 0.1)),
        (deluxe(r"\colhead{Filter} & \colhead{Magnitude} & Ref.", r"F444W$^{\rm b}$ & $15.8\pm0.1$$^{a}$ & 3"), PLAIN),
        (deluxe(r"Filter & Flux \\ & \colhead{($\mu$Jy)}", r"F444W\tablenotemark{a} & $75\pm4$"), JANSKY),
        (
            deluxe(r"Filter & Flux \\ & ($10^{-17}$ W m$^{-2}$ $\mu$m$^{-1}$) \\ (1) & (2)", r"F444W & $1.2\pm0.2$"),
            FLUX,
        ),
        (deluxe(r"Filter & $F_\lambda$ (W\,m$^{-2}$\,\micron$^{-1}$)", r"F444W & $(1.2\pm0.2)\times10^{-17}$"), FLUX),
        (deluxe(r"Filter & $m_*$ (mag) & $\Delta$mag & $m_{\rm b}$ (mag)", r"F444W & 6.5 & 9.2 & $15.8\pm0.1$"), PLAIN),
        (deluxe(r"Filter & $m_\star$ & $\Delta m$", r"F444W & $6.5\pm0.06$ & $9.3\pm0.08$"), PLAIN),
    ],
)
def test_what_a_header_or_a_cell_states_is_applied(written, content, expected):
    (point,), _ = read(written(content))
    assert (point.mag, point.plus, point.minus) == pytest.approx((*expected, expected[1]), abs=2e-4)


@pytest.mark.parametrize(
    ("content", "sigmas"),
    [
        ("band,mag,error,upper_limit\nF410M,15.8,0.1,0\nF444W,17.5,,1", 3),
        ("band,mag,error,limit\nF410M,15.8,0.1,0\nF444W,17.5,0.3,1", 3),
        ("band,mag,error,is_limit\nF444W,17.5,0.3,TRUE", 3),
        ("band,mag,error,nsigma\nF444W,17.5,,1", 1),
        ("band,mag,error,detected\nF444W,17.5,0.3,no", 3),
        ("band,mag,error,flag\nF444W,17.5,0.3,UL", 3),
        ("band,mag,error,mag_limit_5sigma\nF444W,,,17.5", 5),
        ("band,mag,error\nF444W,> 17.5 (5σ),", 5),
        ("band mag\nF444W >17.5 (5 sigma)", 5),
        ("band   mag    error  limit\nF410M  15.80  0.10   -\nF444W  17.5          5", 5),
        ("band mag error limit\nF410M 15.8 0.1\nF444W 17.5 - 5", 5),
        ("name,l_F444Wmag,F444Wmag,e_F444Wmag\nb,>,17.5,0.3", 3),
        ("name,F444W,F444W_err,F444W_upper_limit\nb,17.5,0.3,1", 3),
        (deluxe("Filter & Mag", r"F444W & \textgreater 17.5 (5$\sigma$)"), 5),
    ],
)
def test_every_mark_of_a_non_detection(written, content, sigmas):
    point = read(written(content))[0][-1]
    assert (point.sigmas, point.limit) == (sigmas, pytest.approx(17.5))


def test_typeset_band_names_and_headings_of_two_rows(written):
    rows = [
        rf"{band} & $16.2^{{+0.3}}_{{-0.1}}$" for band in (r"NIRC2 $L^{\prime}$", "2MASS $K_s$", r"2MASS $K_{\rm s}$")
    ]
    points, _ = read(written(deluxe(r"Filter & Absolute \\ & Magnitude \\ & (mag)", *rows)))
    assert [point.band for point in points] == ["Keck/NIRC2.Lp", "2MASS/2MASS.Ks", "2MASS/2MASS.Ks"]
    assert {(point.plus, point.minus, point.absolute) for point in points} == {(0.3, 0.1, True)}


@pytest.mark.parametrize("column", ["name", "planet", "Companion", "which"])
def test_a_name_picks_its_own_rows(written, column):
    rows = 'b,F410M,15.25,0.04\n,F444W,16.04,0.1\n",F460M,16.01,0.13\nc,F410M,14.85,0.09\n,F444W,15.19,0.05'
    file = written(f"{column},band,mag,error\n{rows}")
    assert [point.mag for point in read(file, "b")[0]] == [15.25, 16.04, 16.01]
    assert [point.mag for point in read(file, "C")[0]] == [14.85, 15.19]
    for name in (None, "e"):
        with pytest.raises(ct.InputError, match=r"several objects|no object called 'e'"):
            read(file, name)


def test_a_star_and_a_planet_together_make_a_name(written):
    file = written("star,planet,band,mag,error\nAF Lep,b,F444W,14,0.1\nHR 8799,b,F444W,15,0.1\nHR 8799,c,F444W,13,0.1")
    assert [point.mag for point in read(file, "HR 8799 b")[0]] == [15]
    with pytest.raises(ct.InputError, match="several objects"):
        read(file, "b")


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("band,mag,error,rel_err\nF444W,15.8,0.1,0.2", "rel_err seems to belong"),
        ("band,mag,error,upper\nF444W,17.5,0.2,1", "upper seems to belong"),
        ("band,mag,sigma\nF444W,>17.5,5", "call the column nsigma"),
        ("band,mag,error,error2\nF444W,15.8,0.1,0.2", "error2 seems to belong"),
        ("band,mag,error,mag_err\nF444W,15.8,0.1,0.2", "mean the same"),
        ("band,mag,error,weight\nF444W,15.8,0.1,0.2", "weight seems to belong"),
        ("name,F444W,F444W_err,F444W_err_model\nb,15.8,0.1,0.2", "F444W_err_model seems to belong"),
        ("band,mag,error,flag\nF444W,15.8,0.1,1", "call the column upper_limit"),
        ("band,mag,error,notes\nF444W,15.8,0.1,5 sigma upper limit", "would be ignored"),
        ("band,mag,error,type\nF444W,15.8,0.1,AB", "call the column 'system'"),
        ("band,mag (AB),error,system\nF444W,15.8,0.1,Vega", "both Vega and AB"),
        ("band,mag,error (mJy)\nF444W,15.8,0.1", "must be in mag, mmag or %"),
        ("band,flux (mJy),error,unit\nF444W,75,4,uJy", "both 'mJy' and 'uJy'"),
        ("band,flux (mJy),error\n,uJy,uJy\nF444W,75,4", "both 'mJy' and 'uJy'"),
        ("band,flux (uJy),flux_lo,flux_hi\nF444W,75,71,79", "errors or bounds"),
        ("band,contrast,host_mag\nF444W,1.2 ± 0.2e-5,4.5", "hold for both"),
        ("band,dmag,error,host_mag\nF444W,-8,0.1,9", "is negative"),
        ("band,mag\nF444W,15.8 ± 0.1 ± 0.05", "cannot read"),
        ("band,mag,error,limit\nF444W,>17.5 (5σ),,3", "both 5 and 3 sigma"),
        ("band mag error host_mag\nF410M 15.8 0.1 5\nF444W 17.5 5", "line 3: 3 cells under 4 columns"),
        ("band,mag,error\nF444W,faint,unknown\nF410M,15.8,0.1", "line 2: cannot read the value 'faint'"),
        (deluxe("Filter & Mag", r"\cutinhead{b} F444W & $15\pm0.1$", r"\cutinhead{c} F444W & $14\pm0.1$"), "sections"),
    ],
)
def test_what_cannot_be_applied_is_refused(written, content, reason):
    with pytest.raises(ct.InputError, match=reason):
        read(written(content))


@pytest.mark.parametrize(
    ("content", "warning", "mag"),
    [
        ("# All magnitudes are in the AB system\nband,mag,error\nF444W,18.9,0.1", "read as AB", 18.9 - AB),
        ("Absolute magnitudes\nband,mag,error\nF444W,12,0.1", "read as absolute", 12),
        ("# See Li for absolute magnitudes\nband,mag,error\nF444W,12,0.1", "read as apparent", 12),
        ("band,mag,error,limit\nF444W,17.5,,1", "read as 1 sigma", 17.5),
        ("band,mag,error,source\nF444W,15.8,0.1,x\nF444W,15.7,0.1,y", "taken as one object", 15.8),
    ],
)
def test_a_choice_is_a_warning_and_a_note(written, content, warning, mag):
    with pytest.warns(UserWarning, match=warning):
        points, notes = read(written(content))
    assert points[0].mag == pytest.approx(mag, abs=1e-4) and warning in notes


def test_a_row_that_is_commented_out_is_reported(written):
    points, notes = read(written("band,mag,error\n#F410M,15.8,0.1\nF444W,15.8,0.1"))
    assert len(points) == 1 and "commented out: line 2" in notes


# The value's name, its unit, and what one Jy is in that unit; None for a magnitude, with its offset.
SYSTEMS = [("mag", "", None, 0), ("Magnitude", "mag", None, 0), ("mag", "AB", None, AB), ("flux", "mJy", 1e3, 0)]
SYSTEMS += [("Flux", "uJy", 1e6, 0), ("flux", "10^-17 W/m2/um", 1e17 * ZERO / ZERO_JY, 0)]


def typeset(rows, dialect):
    if dialect == "aligned":
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        return "\n".join("".join(map(str.ljust, row, widths)) for row in rows)
    if dialect == "latex":
        return "\\begin{tabular}{lll}\n" + " \\\\\n".join(" & ".join(row) for row in rows) + "\n\\end{tabular}"
    if dialect == "quoted":
        return "\n".join(",".join(f'"{cell}"' for cell in row) for row in rows)
    return "\n".join(dialect.join(row) for row in rows)


@settings(max_examples=150)
@given(
    data=st.data(),
    truth=st.lists(st.tuples(st.integers(1200, 1900), st.integers(2, 30)), min_size=1, max_size=4),
    system=st.sampled_from(SYSTEMS),
    error_name=st.sampled_from(["error", "err", "e_{}", "{}_err", "sigma", "Uncertainty", None]),
    error_unit=st.sampled_from(["", "mmag", "%"]),
    unit_place=st.sampled_from(["{} ({})", "{} [{}]", "row"]),
    extras=st.sets(st.sampled_from(["ref", "epoch", "name", "limit", "wavelength"])),
    dialect=st.sampled_from([",", ";", "\t", " | ", " ", "aligned", "latex", "quoted"]),
    title=st.sampled_from(["", "# From our paper\n", "Table 2\n\n", "# Ross 458 AB c; see the text\n"]),
)
def test_a_known_table_comes_back_in_any_dialect_order_and_unit_or_is_refused(
    tmp_path_factory, data, truth, system, error_name, error_unit, unit_place, extras, dialect, title
):
    mags, errors = np.array(truth).T / 100
    name, unit, per_jansky, offset = system
    values = mags + offset if per_jansky is None else per_jansky * ZERO_JY * 10 ** (-0.4 * mags)
    own_errors = errors if per_jansky is None else values * errors / MAG_PER_LN
    shown = {"": own_errors, "mmag": 1e3 * errors, "%": 100 * errors / MAG_PER_LN}[error_unit]
    columns = {("band", ""): [data.draw(st.sampled_from(["F444W", "NIRCam F444W"])) for _ in mags]}
    if error_name is None:
        columns[name, unit] = [f"{value:.7f} ± {error:.7f}" for value, error in zip(values, own_errors, strict=True)]
    else:
        columns[name, unit] = [f"{value:.7f}" for value in values]
        label = error_unit.replace("%", "\\%") if dialect == "latex" else error_unit
        columns[error_name.format(name), label] = [f"{error:.7f}" for error in shown]
    fillers = {"ref": ["", "3", "Li21"], "epoch": ["", "2023.5"], "name": ["b"], "limit": [""], "wavelength": ["4.4"]}
    columns |= {(extra, ""): [data.draw(st.sampled_from(fillers[extra])) for _ in mags] for extra in sorted(extras)}
    order = data.draw(st.permutations(list(columns)))
    if unit_place == "row":
        head = [[name for name, _ in order], [unit or "-" for _, unit in order]]
    else:
        head = [[unit_place.format(name, unit) if unit else name for name, unit in order]]
    path = tmp_path_factory.getbasetemp() / "random.txt"
    path.write_text(title + typeset([*head, *zip(*(columns[label] for label in order), strict=True)], dialect), "utf-8")
    try:
        points, _ = read(path)
    except ct.InputError:
        assert dialect == " "  # only there can a blank cell, or a blank in a name, hide which column is which
        return
    found = np.array([(point.mag, point.plus, point.minus) for point in points])
    assert found == pytest.approx(np.c_[mags, errors, errors], abs=3e-4)


LIKE_UNITS = ["W1", "W2", "W3", "H2", "H3", "J2", "F444W"]  # watts, henries and joules, to a power
CAPTIONS = ["", "# Ross 458 AB system\n", "# Epoch 2; reduced with PCA, as before\n", "# Vega magnitudes\n"]


@settings(max_examples=150)
@given(
    data=st.data(),
    bands=st.lists(st.sampled_from(LIKE_UNITS), min_size=2, max_size=5, unique=True),
    caption=st.sampled_from(CAPTIONS),
    footnote=st.sampled_from(["", "# a) from the second night; b) seeing 0.8\n"]),
    placeholder=st.sampled_from([None, "-99", "99.99", "-999", "...", "···"]),
    dialect=st.sampled_from([",", ";", "\t", " | ", "aligned", "quoted"]),
)
def test_comments_footnotes_placeholders_and_bands_like_units_change_no_value(
    tmp_path_factory, data, bands, caption, footnote, placeholder, dialect
):
    truth = {band: (data.draw(st.integers(1200, 1900)) / 100, data.draw(st.integers(2, 30)) / 100) for band in bands}
    rows = [[band, f"{mag:.2f}", f"{error:.2f}"] for band, (mag, error) in truth.items()]
    if placeholder:
        blank = data.draw(st.sampled_from(rows))
        blank[1:] = placeholder, placeholder
        del truth[blank[0]]
    path = tmp_path_factory.getbasetemp() / "commented.txt"
    path.write_text(caption + typeset([["band", "mag", "error"], *rows], dialect) + "\n" + footnote, "utf-8")
    points, notes = read(path)
    assert {point.band: (point.mag, point.plus) for point in points} == {
        full_band_name(band, BANDS): pytest.approx(value) for band, value in truth.items()
    }
    assert placeholder is None or blank[0] in notes


def test_full_width_characters_are_read_as_plain_ones(written):
    (wide,), _ = photometry(written("band,flux （mJy）,error\nF444W,０．５,0.05"))
    (plain,), _ = photometry(written("band,flux (mJy),error\nF444W,0.5,0.05"))
    assert wide == plain


def test_a_row_of_headings_that_groups_the_columns(written):
    rows = "band,mag,error\nF444W,15.8,0.1\nF200W,17.2,0.2"
    points, _ = photometry(written(f"Details,Values,\n{rows}"))
    assert [(point.mag, point.plus) for point in points] == [(15.8, 0.1), (17.2, 0.2)]
    with pytest.raises(ct.InputError, match=r"Absolute error.*--photometry-columns"):  # and is never read as apparent
        photometry(written(f"Details,Absolute,\n{rows}"))
