"""Every reader has a flag that names its columns, its refusal names that flag, and ``--check`` shows what was read."""

import json

import numpy as np
import pytest
from support import fitted, write_csv

import cooltrack_retrieval as ct

PLANET = ["--parallax", 50, "--age", "25 +- 3"]
STAR = ["--band", "SPHERE H2", "--host-mag", 5, "--distance", 30, "--age", 25, "--s0", "native", "--no-plots"]
WAVELENGTHS = np.linspace(1.0, 2.3, 60)


def checked(cooltrack, *arguments):
    status, out, err = cooltrack("fit", *PLANET, *arguments, "--check", "--json")
    assert status == 0, err
    return json.loads(out)


def refusal(cooltrack, *arguments):
    status, _, err = cooltrack(*arguments)
    assert status == 2
    return err


def test_check_prints_the_data_the_priors_and_the_warnings_and_writes_nothing(cooltrack, written, tmp_path):
    file = written("band,mag,error\nMKO K,14.0,0.02\nMKO K,15.2,0.02\nMKO J,15.5,0.1")
    status, out, _ = cooltrack("fit", *PLANET, "--photometry", file, "--check")
    assert status == 0 and "15.500" in out and "Priors:" in out
    assert out.count("contradict each other") == 1 and "WARNING" in out
    assert [path.name for path in tmp_path.iterdir()] == [file.name]


def test_photometry(cooltrack, written):
    file = written("a,b,c\nMKO J,15.5,0.1\nMKO K,14.0,0.2")
    assert "--photometry-columns" in refusal(cooltrack, "fit", *PLANET, "--photometry", file)
    named = checked(cooltrack, "--photometry", file, "--photometry-columns", "band=a, mag=2, error=c")
    plain = written("band,mag,error\nMKO J,15.5,0.1\nMKO K,14.0,0.2", "plain.csv")
    assert named["data"] == checked(cooltrack, "--photometry", plain)["data"]


def test_a_spectrum(cooltrack, tmp_path):
    ones = np.ones(len(WAVELENGTHS))
    file = write_csv(tmp_path / "odd.csv", {"p": 0.03 * ones, "q": WAVELENGTHS, "r": ones, "s": 7 * ones})
    given = ["--spectrum", file, "--resolution", 30]
    assert "--spectrum-columns" in refusal(cooltrack, "fit", *PLANET, *given)
    columns = "wavelength (um)=q, flux (mJy)=r, error (mJy)=p"
    fit = ct.Retrieval(spectrum=file, spectrum_columns=columns, resolution=30, parallax=50, age=25)
    (observed,) = fit.problem.target.companions[0].spectra
    assert observed.spectrum.flux == pytest.approx(2.99792458e-15 / WAVELENGTHS**2)
    assert checked(cooltrack, *given, "--spectrum-columns", columns)["data"]


def test_a_filter(cooltrack, written):
    rows = [f"{7 + at},{share},{wave},{at}" for at, (wave, share) in enumerate([(2000, 0), (2100, 1), (2200, 0)])]
    file = written("\n".join(["p,q,r,s", *rows]), "mine.csv")
    given = ["predict", "--mass", 10, "--age", 20, "--filters", file, "--json"]
    assert "--filter-columns" in refusal(cooltrack, *given)
    named = cooltrack(*given, "--filter-columns", "wavelength (nm)=r, transmission=q")[1]
    written("wavelength (nm),transmission\n2000,0\n2100,1\n2200,0", "mine.csv")
    assert json.loads(named) == json.loads(cooltrack(*given)[1])


def test_a_catalogue(cooltrack, written):
    file = written("name,t,log_l,log_l_err\nb,2,-4.5,0.05")
    given = ["survey", file, "--workers", 1, "--seed", 1, "--out", "out.csv"]
    assert "--columns" in refusal(cooltrack, *given)
    table = ct.survey(file, "out.csv", columns="age (Gyr)=t", workers=1, seed=1, progress=False)
    assert table["age"][0] == 2000
    assert cooltrack(*given, "--columns", "age (Gyr)=t", "--overwrite")[0] == 0


def test_a_contrast_curve(cooltrack, written):
    file = written("p,q,r\n3,11,300\n2,12,500\n1,13,900")
    assert "--columns" in refusal(cooltrack, "limits", file, *STAR)
    named = cooltrack("limits", file, *STAR, "--json", "--columns", "separation (mas)=r, contrast (mag)=q")[1]
    plain = written("separation (arcsec),contrast (mag)\n0.3,11\n0.5,12\n0.9,13", "plain.csv")
    named, plain = json.loads(named), json.loads(cooltrack("limits", plain, *STAR, "--json")[1])
    assert named | {"notes": 0} == plain | {"notes": 0}


def test_a_population_s_limits(cooltrack, written):
    for name in "ab":
        fitted(ct.Retrieval(name=name, log_l="-4.5 +- 0.1", age=20, mass="5 +- 1"), "importance").save(name)
    given = ["population", "a", "b", "--no-plots", "--limits", written("p,q\na,-5.5\nb,-5.6")]
    assert "--columns" in refusal(cooltrack, *given)
    status, out, _ = cooltrack(*given, "--columns", "name=p, limit=q")
    assert status == 0 and "no detection limit" not in out


@pytest.mark.parametrize("option", ["photometry_columns", "filter_columns", "spectrum_columns"])
def test_columns_without_their_table_are_refused(option):
    with pytest.raises(ct.InputError, match=option):
        ct.Retrieval(log_l="-4 +- 0.1", age=20, **{option: "a=b"})


def test_a_normalised_spectrum_is_scaled_by_the_photometry(tmp_path):
    shape = WAVELENGTHS**-1.5
    columns = {"wavelength (um)": WAVELENGTHS, "normalized flux": shape, "error": 0.1 * shape}
    given = {"spectrum": write_csv(tmp_path / "shape.csv", columns), "resolution": 30, "parallax": 50, "age": 25}
    with pytest.raises(ct.InputError, match="needs a flux calibration"):
        ct.Retrieval(**given)
    alone = fitted(ct.Retrieval(photometry={"MKO H": "13.3 +- 0.05"}, parallax=50, age=25), "importance")
    both = fitted(ct.Retrieval(photometry={"MKO H": "13.3 +- 0.05"}, **given), "importance")
    assert np.median(both.samples["log_l"]) == pytest.approx(np.median(alone.samples["log_l"]), abs=0.2)
