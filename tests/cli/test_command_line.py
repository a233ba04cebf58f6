"""The command line."""

import io
import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import EXAMPLES, MODELS, ROOT, fitted

import cooltrack_retrieval as ct

TARGET = EXAMPLES / "beta_pic_b.toml"
QUICK = ["--log-l", "-5+-0.1", "--age", "30 +- 3", "--no-plots", "--seed", 1]


def test_the_main_job(cooltrack, tmp_path):
    status, out, error = cooltrack("fit", TARGET, "--seed", 1)
    assert status == 0 and all(f"\n  {name} " in out for name in ("mass", "age", "s0"))
    assert "Paranal/NACO.Lp     11.300 +- 0.060" in error and "emcee" in error and "t_irr = 0" in out
    saved = {path.name for path in (tmp_path / "results/beta_Pic_b").glob("[!.]*")}
    assert saved == {"corner.png", "photometry.png", "tracks.png", "result.json", "samples.parquet", "citations.bib"}


def test_json_is_all_that_is_printed_and_a_flag_overrides_the_file(cooltrack):
    record = json.loads(cooltrack("fit", TARGET, "--seed", 1, "--json", "--no-plots")[1])
    assert (
        record == fitted(ct.Retrieval.from_target(TARGET)).to_dict()
        and record["log_evidence"] is None
        and record["parameters"]["mass"]["unit"] == "jupiterMass"
    )
    changed = json.loads(cooltrack("fit", TARGET, "--json", "--no-plots", "--age", "0.04 Gyr", "--distance", "19.6")[1])
    assert changed["parameters"]["age"]["median"] == 40 and "parallax" not in changed["parameters"]
    assert ct.load_result("results/beta_Pic_b-2").seed == changed["seed"]


def test_new_data_in_the_same_folder_never_bring_the_old_fit_back(cooltrack):
    first = json.loads(cooltrack("fit", *QUICK, "--out", "out", "--json")[1])
    status, out, error = cooltrack("fit", *QUICK, "--log-l", "-6 +- 0.1", "--out", "out")
    assert status == 2 and not out and "--overwrite" in error and ct.load_result("out").to_dict() == first
    cooltrack("fit", *QUICK, "--log-l", "-6 +- 0.1", "--out", "out", "--overwrite")
    assert ct.load_result("out").parameters["log_l"]["median"] == pytest.approx(-6, abs=0.05)


def test_compare(cooltrack, tmp_path):
    arguments = [
        "compare",
        "--log-l",
        "-5.1 +- 0.1",
        "--age",
        "30 +- 3",
        "--mass",
        "5 +- 0.3",
        "--seed",
        1,
        "--out",
        "out",
        "--json",
    ]
    scenarios = json.loads(
        cooltrack(*arguments, "--scenarios", "hot,mine=uniform(8, 8.5)", "--effective-samples", 400)[1]
    )["scenarios"]
    assert (
        list(scenarios) == ["hot", "mine"]
        and scenarios["hot"]["sampler"] == "dynesty"
        and scenarios["hot"]["probability"] > 0.99
    )
    assert all(
        (tmp_path / "out" / name).exists()
        for name in ("overlay.png", "mass_entropy.png", "comparison.json", "mine/result.json")
    )


def test_predict_and_track(cooltrack):
    expected = ct.load_model("diamondback").predict(10, 30, 10.5, ["F444W"], f_sed=4)
    planet = ["--model", "diamondback", "--mass", "10", "--s0", "10.5", "--bands", "F444W", "--f-sed", "4"]
    record = json.loads(cooltrack("predict", *planet, "--age", "0.03 Gyr", "--json")[1])
    assert (record["t_eff"], record["mag"]["F444W"]) == pytest.approx((expected.t_eff, expected.mag["F444W"]))
    table = np.genfromtxt(io.StringIO(cooltrack("track", *planet, "--errors")[1]), delimiter=",", names=True)
    assert len(table) == 500 and np.interp(30, table["age"], table["log_l"]) == pytest.approx(expected.log_l, abs=1e-3)


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", *QUICK, "--mass", "3..9"],
        ["fit", *QUICK, "--mass", "< 0.01"],
        ["fit", *QUICK, "--mass", "5 +- 1 parsnips"],
        ["fit", *QUICK, "--mass", "5 +- 1 K"],
        ["fit", "mass.toml"],
        ["predict", "--mass", 5, "--age", 30],
    ],
)
def test_units_are_written_as_people_write_them(cooltrack, tmp_path, arguments):
    (tmp_path / "mass.toml").write_text("mass_mjup = 5\n")
    said = "".join(cooltrack(*arguments)[1:])
    assert "M_J" in said and "jupiterMass" not in said


def test_priors_show_their_units_once():
    said = ct.Retrieval(log_l="-5 +- 0.1", age="0.02..0.04 Gyr", mass="5 +- 1", s0="9..11", delay=2).describe()
    rows = dict(line.split(maxsplit=1) for line in said.splitlines() if line.startswith("  "))
    assert (rows["mass"], rows["delay"]) == ("5 +- 1 M_J", "2.0 Myr")
    assert rows["age"].startswith("0.02..0.04 Gyr (") and rows["s0"].startswith("9..11 k_B/baryon (")


def test_a_prediction_shows_t_int_only_where_it_differs(cooltrack):
    planet = ["predict", "--mass", 5, "--age", 300]
    assert "t_int" not in cooltrack(*planet)[1] and "t_int" in cooltrack(*planet, "--t-irr", 200)[1]
    assert "t_int" in json.loads(cooltrack(*planet, "--json")[1])


def test_a_filter_named_like_a_formula_stays_text_in_a_track(cooltrack, tmp_path):
    (tmp_path / "=1+1.txt").write_text("2.0 0\n2.1 1\n2.3 1\n2.4 0\n")
    header = cooltrack("track", "--mass", 5, "-n", 3, "--filters", "=1+1.txt")[1].splitlines()[0]
    assert "'=1+1" in header.split(",")


def test_models_and_bands(cooltrack):
    out = cooltrack("models")[1]
    assert (
        all(f"{name} (version" in out for name in MODELS) and "Phillips et al. 2020" in out and "cross-validated" in out
    )
    assert "approximate: the magnitude in F1130W" in cooltrack("bands", "cond")[1]
    assert "atmo cond* dusty*" in cooltrack("bands")[1]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["fit", TARGET, "--model", "btsetl"], "Did you mean btsettl"),
        (["fit", TARGET, "--sampler", "dinesty"], "Did you mean dynesty"),
        (["fit", TARGET, "--age", "23 kg"], "unit kg"),
        (["fit", TARGET, "--parallax", "50 +- -1"], "negative"),
        (["fit", TARGET, "--mass", "900 +- 1"], "off the model"),
        (["fit", TARGET, "--photometry", "empty.csv"], "empty.csv: the file is empty"),
        (["fit", TARGET, "--photometry", "typo.csv"], "Did you mean F444W"),
        (["fit", TARGET, "--photometry", "absent.csv"], "no such file"),
        (["fit", TARGET, "--out", "empty.csv"], "Cannot write to the folder"),
        (["fit", "--photometry", EXAMPLES / "beta_pic_b.csv", "--age", "23"], "parallax is missing.*abs_mag"),
        (["fit", "--log-l", "-4 +- 0.1"], "age is missing"),
        (["fit", "--log-l", "-4", "--age", "23"], "needs an error"),
        (["fit", "--age", "23"], "no data"),
        (["fit", "typo.toml"], "unknown option 'paralax'. Did you mean parallax"),
        (["fit", "typo.csv"], "not valid TOML"),
        (["compare", TARGET, "--sampler", "emcee"], "no evidence"),
        (["predict", "--mass", "600", "--age", "10"], "0.1 to 500"),
        (["predict", "--mass", "1", "--age", "9000", "--model", "atmo"], "age 9000 is outside.*reach colder"),
        (
            ["predict", "--mass", "1", "--age", "1000", "--bands", "F444W", "--model", "btsettl"],
            "holds for T_eff 400 to",
        ),
        (["predict", "--mass", "1", "--age", "90", "--t-irr", "900"], "t_irr 900 is outside"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(cooltrack, tmp_path, arguments, reason):
    (tmp_path / "empty.csv").touch()
    (tmp_path / "typo.csv").write_text("band,mag,error\nF445W,13,0.1\n")
    (tmp_path / "typo.toml").write_text("paralax = 50\n")
    status, out, error = cooltrack(*arguments)
    assert (
        status == 2 and not out and re.search(reason, error.splitlines()[-1]) and not list(tmp_path.glob("results/*"))
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_target_file_as_windows_saves_it(tmp_path, encoding):
    minus = "-" if encoding == "cp1252" else "−"
    (tmp_path / "t.toml").write_bytes(f'  Log-L = "{minus}5 ± 0.1"\r\n\r\nAGE = “30 ± 3” \r\n'.encode(encoding))
    assert (
        ct.Retrieval.from_target(tmp_path / "t.toml").describe().replace("±", "+-")
        == ct.Retrieval(log_l="-5 +- 0.1", age="30 +- 3").describe()
    )


def test_a_read_only_install_fits_and_writes_nothing_of_its_own(tmp_path):
    package = shutil.copytree(
        ROOT / "cooltrack_retrieval", tmp_path / "cooltrack_retrieval", ignore=shutil.ignore_patterns("__pycache__")
    )
    shutil.copytree(ROOT / "priors", package / "prior_library")
    (tmp_path / "home").touch()  # a file, where even root cannot make a folder
    environment = os.environ | {"HOME": str(tmp_path / "home"), "PYTHONDONTWRITEBYTECODE": "1"}
    before = set(package.rglob("*"))
    command = [sys.executable, "-m", "cooltrack_retrieval", "fit", "--log-l=-5 +- 0.1", "--age", "30", "--no-plots"]
    done = subprocess.run(
        [*command, "--json"], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    )
    assert 3 < json.loads(done.stdout)["parameters"]["mass"]["median"] < 9 and set(package.rglob("*")) == before
