"""A mistake gets its fix in the message, and a pipe, a locale or a full disk loses nothing without a word."""

import json
import os
import re
import shlex
import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EXAMPLES

import cooltrack_retrieval as ct
from cooltrack_retrieval.cli.flags import parse_arguments
from cooltrack_retrieval.files import write_text
from cooltrack_retrieval.io.targets import read_target
from cooltrack_retrieval.priors.assembly import prior_of, start_prior
from cooltrack_retrieval.priors.notation import parse

COMMAND = [sys.executable, "-m", "cooltrack_retrieval"]
QUICK = ["--model", "atmo", "--log-l", "-5+-0.1", "--s0", "native", "--seed", "1", "--effective-samples", "200"]
ASCII = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
posix_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's locales, limits and /dev/full")


def refusal(function, *arguments):
    with pytest.raises(ct.InputError) as caught:
        function(*arguments)
    return str(caught.value)


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("fit --age 23 +- 3", "--age '23 +- 3'"),
        ("fit --age 2 Gyr --quiet", "--age '2 Gyr'"),
        ("fit --age 23 +/- 3 b.toml", "--age '23 +/- 3'"),
        ("fit b.toml --age 11.9 +3.7 -5.8", "--age '11.9 +3.7 -5.8'"),
        ("fit --log-l -3.78 +- 0.03 --age 23", "--log-l '-3.78 +- 0.03'"),
        ("compare --name beta Pic b", "--name 'beta Pic b'"),
        ("fit --photometry my data.csv b.toml", "--photometry 'my data.csv'"),
        ("predict --mass 5 --age 20 --bands MKO J", "--bands 'MKO J'"),
        ("predict --mass 5 --age 20 --bands W1, W2", "--bands W1,W2"),
        ("limits c.csv --band MKO H --host-mag 5", "--band 'MKO H'"),
        ("fit --teff 1700+-50", "Did you mean --t-eff?"),
        ("fit --Teff=1700+-50", "Did you mean --t-eff?"),
        ("survey c.csv --out o.csv --log_l -4+-0.1", "Did you mean --log-l?"),
        ("fit --plx 50", "Did you mean --parallax? A plain number there is in mas."),
        ("fit -age 20", "Did you mean --age?"),
        ("predict --mas 5 --age 20", "Did you mean --mass?"),
    ],
)
def test_a_mistake_in_the_flags(line, fix, capsys):
    with pytest.raises(SystemExit) as caught:
        parse_arguments(line.split())
    assert caught.value.code == 2 and fix in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        ("fit --age 23 b.toml", "target", "b.toml"),
        ("fit --age=23 plain --quiet", "target", "plain"),
        ("fit --quiet b.toml", "target", "b.toml"),
        ("fit --name '-b c'", "name", "-b c"),
        ("survey --out o.csv -", "catalogue", "-"),
        ("bands --model atmo cond", "name", "cond"),
        ("track --mass 5 -n50", "n", 50),
        ("compile --out m.parquet a.csv b.csv", "grid", ["a.csv", "b.csv"]),
        ("compile a.csv --out m.parquet --fix kzz=8 f_sed=2", "fix", ["kzz=8", "f_sed=2"]),
    ],
)
def test_what_is_no_mistake_is_left_alone(line, key, value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain").touch()
    assert parse_arguments(shlex.split(line))[key] == value


@given(
    st.sampled_from(
        ["{a}{u} +- {b}", "{a}{u} ± {b}{u}", "{b}{u}..{a}{u}", "{a}{u} +{b} -{b}", "uniform({b}{u}, {a}{u})"]
    ),
    st.sampled_from([("age", "Myr"), ("age", "Gyr"), ("mass", "M_Jup"), ("parallax", "mas"), ("t_eff", "K")]),
    st.sampled_from(["23", "11.9", "2e1"]),
    st.sampled_from(["3", "0.5"]),
    st.sampled_from(["", " "]),
)
def test_the_fix_for_an_early_unit_reads_as_was_meant(form, quantity, a, b, space):
    name, unit = quantity
    (fix,) = re.findall(r"Write '(.*)'", refusal(parse, form.format(a=a, b=b, u=space + unit), name))
    assert parse(fix, name) == parse(f"{form.format(a=a, b=b, u='')} {unit}", name)


def test_two_units_are_not_taken_for_one():
    assert "in one unit" in refusal(parse, "1 Gyr +- 200 Myr", "age")


@pytest.mark.parametrize("age", [2.3e7, "23000000", "2.3e7 +- 3e6", "5e6..2.3e7", "uniform(0, 2.3e7)", "< 2.3e7"])
def test_an_age_in_years(age):
    (fix,) = re.findall(r"write '(.*)'", refusal(parse, age, "age"))
    assert max(parse(fix, "age").numbers) == pytest.approx(23)


def test_years_in_a_delay_or_in_samples_and_ages_that_are_not_years(tmp_path):
    assert "3e6 yr" in refusal(parse, "3e6", "delay")
    np.savetxt(tmp_path / "ages.txt", np.random.default_rng(0).normal(2.3e7, 1e6, 500))
    assert "in years" in refusal(prior_of, "age", f"samples({tmp_path / 'ages.txt'})")
    assert prior_of("age", f"samples({tmp_path / 'ages.txt'}) yr").quantile(0.5) == pytest.approx(23, abs=0.3)
    assert parse(2.3e7 * u.yr, "age").numbers == pytest.approx([23]) and parse("loguniform(1, 1e5)", "age")


@pytest.mark.parametrize("text", ["hot-start", "Hot Start", "hotstart", "cold_start", "warm-start models"])
def test_a_start_by_its_longer_name(text):
    assert f"Write just '{re.match('hot|cold|warm', text.lower())[0]}'" in refusal(start_prior, text)


def test_mistakes_through_the_command(cooltrack):
    for arguments, fix in (
        (["predict", "--mass", "5", "--age", "20", "--s0", "hot-start"], "Write just 'hot'"),
        (["track", "--mass", "5", "--s0", "cold start"], "Write just 'cold'"),
        (["predict", "--mass", "5", "--age", "2e7"], "2e7 yr"),
        (["fit", EXAMPLES / "beta_pic_b.csv", "--age", "23"], "--photometry"),
        (["compare", EXAMPLES / "catalogue.csv"], "cooltrack survey"),
    ):
        status, _, error = cooltrack(*arguments)
        assert status == 2 and fix in error


@pytest.mark.parametrize(
    ("name", "text", "fix"),
    [
        ("b.toml", 'name = "b"\nage = 23 +- 3  # Myr\n', 'age = "23 +- 3"'),
        ("b.toml", "age = 20\r\nname = beta Pic b\r\n", 'name = "beta Pic b"'),
        ("b.toml", "age = 5..21", 'age = "5..21"'),
        ("b.toml", "plx = 50\n", "Did you mean parallax?"),
        ("b.toml", 'Teff = "1700 +- 50"\n', "Did you mean t_eff?"),
        ("b.dat", "# a = 1\nJ 14.0 0.1\nH 13.2 0.1\n", "--photometry"),
        ("b.fits.gz", "", "--photometry"),
    ],
)
def test_a_mistake_in_a_target_file(name, text, fix, tmp_path):
    (tmp_path / name).write_bytes(text.encode())
    assert fix in refusal(read_target, tmp_path / name)


@posix_only
def test_a_closed_pipe_and_an_ascii_locale_lose_nothing(tmp_path):
    (tmp_path / "β.csv").write_text("band,abs_mag,error\nMKO J,14.5,0.3\n")
    (tmp_path / "β.toml").write_text('photometry = "β.csv"\n', encoding="utf-8")
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["fit", "β.toml", "--name", "β Pic b", "--age", "23 ± 3", *QUICK]
    status = subprocess.run([*COMMAND, *arguments], cwd=tmp_path, env=ASCII, stdout=writer, stderr=writer).returncode
    os.close(writer)
    folder = tmp_path / "results/β_Pic_b"
    assert status == 0 and {path.stem for path in folder.glob("*.png")} == {"corner", "tracks", "photometry"}
    assert ct.load_result(folder).name == "β Pic b"


@posix_only
def test_an_ascii_locale_in_print_and_in_python():
    run = subprocess.run([*COMMAND, "models", "β"], env=ASCII, capture_output=True, text=True)
    assert run.returncode == 2 and "\\u03b2" in run.stderr
    script = "from cooltrack_retrieval.files import file_stem; print(file_stem('\\u03b2 Pic b'))"
    assert subprocess.check_output([sys.executable, "-c", script], env=ASCII, text=True) == "u03b2_Pic_b\n"


@posix_only
def test_lost_output_is_an_error():
    with open("/dev/full", "w") as full:
        run = subprocess.run([*COMMAND, "models"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 2 and "standard output: No space left" in run.stderr and "Traceback" not in run.stderr


@posix_only
def test_a_failed_write_names_its_file_and_keeps_the_old_one(cooltrack, tmp_path):
    import resource

    track = ["track", "--model", "atmo", "--mass", "5", "--json", "--out", "track.json", "--overwrite"]
    assert cooltrack(*track, "-n", "3")[0] == cooltrack("fit", *QUICK, "--age", "23", "--no-plots")[0] == 0
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        failed = {"track.json": cooltrack(*track), "samples.parquet": cooltrack("fit", *QUICK, "--age", "23")}
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    for name, (status, _, error) in failed.items():
        assert status == 2 and re.search(f"Cannot write .File too large.*{name}", error)
    assert len(json.loads((tmp_path / "track.json").read_text())["age"]) == 3
    for path in (tmp_path / "results", tmp_path / "track.json/inside.txt"):
        with pytest.raises(OSError, match="Cannot write") as caught:
            write_text(path, "text")
        assert caught.value.filename == str(path)
