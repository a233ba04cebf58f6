"""BHAC15 and Bobcat's photometry, against the raw tables read without our readers."""

import numpy as np
import pandas as pd
import pytest
from build_models.published_tables import bhac15_photometry, bobcat_photometry
from scipy.interpolate import griddata
from support import rms

import cooltrack_retrieval as ct

SOLAR_MASS = 1047.5655


def by_name(grid):
    return {band.name: values for band, values in grid.magnitudes.items()}


def test_the_faint_miri_rows_of_bhac15_are_screened(data):
    grid = bhac15_photometry(data, 215)
    magnitudes = by_name(grid)
    colour = magnitudes["JWST/MIRI.F560W"] - magnitudes["JWST/NIRCam.F356W"]
    assert len(magnitudes) == 38 and 11 <= np.isnan(colour).sum() < 25
    assert np.nanmax(colour[grid["temperature"] > 2550]) < 0.15


def test_bobcats_magnitudes_agree_with_its_surface_fluxes(data):
    grid = bobcat_photometry(data)
    ours = pd.DataFrame(grid.columns | by_name(grid))
    fluxes = pd.read_csv(data / "atmospheres/bobcat_photometry/jwst_surface_fnu_cgs.csv").round({"logg": 1, "teff": 0})
    both = ours.round({"log_g": 1}).merge(
        fluxes, left_on=["temperature", "log_g", "metallicity"], right_on=["teff", "logg", "z"]
    )
    assert len(grid) == 1127 and len(both) > 800
    for name, zero_point in (("NIRCam.F212N", 675.0), ("NIRCam.F466N", 157.8), ("MIRI.F1140C", 29.4)):  # Jy
        jansky = 1e23 * both[name.partition(".")[2]] * (7.1492e7 / 3.0857e17) ** 2
        assert abs(both[f"JWST/{name}"] + 2.5 * np.log10(jansky / zero_point)).max() < 0.05
    for one, twin in (("MKO/NSFCam.Mp", "Keck/NIRC2.Ms"), ("WISE/WISE.W2", "Spitzer/IRAC.I2")):
        assert abs(ours[one] - ours[twin]).max() < 0.15


def test_shipped_bhac15_follows_its_tracks_through_the_stars(data):
    table = np.loadtxt(data / "tracks/bhac15/BHAC15_tracks+structure.txt", comments="!", usecols=range(6))
    mass, log_years, t_eff, log_l, _, radius = table[table[:, 0] < 0.19].T
    found = ct.load_model("bhac15").predict(mass * SOLAR_MASS, 10 ** (log_years - 6), "native")
    assert found.valid.all() and rms(found.log_l - log_l) < 0.01
    assert rms(found.t_eff / t_eff - 1) < 0.003 and rms(found.radius / (9.731 * radius) - 1) < 0.005


def test_shipped_bhac15_has_its_bands_and_not_their_faults(data):
    rows, labels, age = [], None, None
    for line in (data / "tracks/bhac15/BHAC15_JWST.dat").read_text().splitlines():
        if "(Gyr)" in line:
            age = 1e3 * float(line.split("=")[1])
        elif "M/Ms" in line:
            labels = ["age", *line.replace("!", "").split()]
        elif line.strip().startswith("0."):
            rows.append([age, *map(float, line.split())])
    table, model = pd.DataFrame(rows, columns=labels), ct.load_model("bhac15")
    table = table[(table["M/Ms"] < 0.19) & (table["age"] >= 1) & (table["Teff"] > 1570)]
    found = model.predict(table["M/Ms"] * SOLAR_MASS, table["age"], "native", ["F115W", "F444W", "F1000W"]).mag
    assert rms(found["F115W"] - table["F115Wab"]) < 0.02 and rms(found["F444W"] - table["F444Wab"]) < 0.02
    faulty = table["F1000W"] > table["F444Wab"] - 0.1
    assert faulty.sum() >= 11 and rms((found["F1000W"] - table["F1000W"])[~faulty]) < 0.02
    assert (found["F1000W"] - found["F444W"]).max() < -0.05
    cool = model.predict(31.4, 300, "native", ["F444W"])
    assert cool.t_eff < 1500 and np.isnan(cool.mag["F444W"])  # the isochrones stop before the tracks do


@pytest.mark.parametrize("metallicity", ["-0.5", "+0.0", "+0.5"])
def test_shipped_bobcat_against_a_plain_interpolation_of_its_tables(data, metallicity):
    mass, age = np.exp(np.random.default_rng(1).uniform(np.log([1, 10]), np.log([70, 1e4]), (500, 2)).T)
    for kind, columns in (("", {"MKO J": 8, "2MASS Ks": 15, "W2": 28}), ("_JWST", {"F444W": 30, "F1550C": 43})):
        text = (data / f"atmospheres/bobcat_photometry/mag_table{kind}{metallicity}").read_text()
        table = np.loadtxt(text.replace("*", " ").splitlines()[10:])
        found = ct.load_model("bobcat").predict(mass, age, "native", list(columns), metallicity=float(metallicity))
        for band, column in columns.items():
            at_one_radius = table[:, column] + 5 * np.log10(9.731 * table[:, 3])
            nodes, wanted = (np.log(table[:, 0]), table[:, 1] / 5), (np.log(found.t_eff), found.log_g / 5)
            expected = griddata(nodes, at_one_radius, wanted) - 5 * np.log10(found.radius)
            inside = np.isfinite(expected)
            assert inside.sum() > 350 and rms((found.mag[band] - expected)[inside]) < 0.02
            assert np.isnan(found.mag[band][found.t_eff < 199]).all()
