"""A saved fit is repeated with none of its files, and a project's folder can move."""

import dataclasses
import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import BETA_PIC, EXAMPLES, STORED, fitted, quietly, write_csv

import cooltrack_retrieval as ct
from cooltrack_retrieval.io.filters import CalibratedFilter
from cooltrack_retrieval.io.spectra.spectrum import Spectrum
from cooltrack_retrieval.priors.notation import association
from cooltrack_retrieval.results.storage import stored_fit
from cooltrack_retrieval.results.storage.stored_fit import StoredOptions

CURVE = {"wavelength (um)": [2.0, 2.05, 2.25, 2.3], "transmission": [0, 1, 1, 0]}
WITH_BANDS = {"age": "23 +- 3", "parallax": "50.9 +- 0.2"}


def quick(retrieval):
    return fitted(retrieval, "importance", effective_samples=200)


def again(result, **overrides):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ct.CoolTrackWarning)
        return ct.Retrieval.from_result(result, **overrides)


def assert_same_fit(first, second):
    assert first.names == second.names
    cube = np.random.default_rng(1).random((300, first.ndim))
    x = first.prior_transform(cube)
    np.testing.assert_allclose(second.prior_transform(cube), x, rtol=1e-12)
    assert np.isfinite(first.log_likelihood(x)).any()
    np.testing.assert_allclose(second.log_probability(x), first.log_probability(x), rtol=1e-12)


def from_files(folder):
    spectrum = np.loadtxt(EXAMPLES / "made_up_spectrum.csv", delimiter=",", skiprows=2)
    apart = abs(np.subtract.outer(*[np.arange(len(spectrum))] * 2))
    np.save(folder / "covariance.npy", np.outer(spectrum[:, 2], spectrum[:, 2]) * 0.5**apart)
    chain = write_csv(folder / "chain.csv", {"mass": np.random.default_rng(1).lognormal(2.2, 0.2, 500)})
    return {
        "spectrum": shutil.copy(EXAMPLES / "made_up_spectrum.csv", folder),
        "covariance": folder / "covariance.npy",
        "resolution": 50,
        "calibration": "1 +- 0.05",
        "photometry": write_csv(folder / "bands.csv", {"band": ["mine"], "mag": [14.0], "error": [0.3], "who": ["me"]}),
        "filters": [write_csv(folder / "mine.csv", CURVE)],
        "mass": f"samples({chain}, mass)",
        "distance": 20,
        "age": "beta-pic",
    }


def from_python(folder):
    curve = CalibratedFilter("mine", *map(np.array, CURVE.values()), 650.0, 2.1)
    return {
        "photometry": Table({"band": ["MKO J", "mine"], "mag": [14.1, 12.6], "error": [0.2, 0.1]}),
        "filters": [curve],
        "age": stats.lognorm(0.2, scale=23),
        "distance": 0.0196 * units.kpc,
        "mass": "< 20",
        "s0": stats.uniform(loc=9, scale=2),
        "a_v": np.float32(0.25),
    }


def a_system(folder):
    table = pd.DataFrame({"name": ["b", "c"], "band": ["MKO J"] * 2, "mag": [14.1, 15.0], "error": [0.2, 0.2]})
    chain = write_csv(folder / "chain.csv", {"mass": np.random.default_rng(1).normal(9, 1, 500)})
    companions = {"b": {"mass_ratio": "uniform(0.3, 1)"}, "c": {"mass": f"samples({chain})"}}
    return {"photometry": table, "companions": companions, "s0": "native", "model_error": 0.1, **WITH_BANDS}


@pytest.mark.parametrize("options", [from_files, from_python, a_system])
def test_a_fit_is_repeated_exactly_with_none_of_its_files(options, tmp_path):
    (tmp_path / "files").mkdir()
    original = ct.Retrieval(**options(tmp_path / "files"))
    result = quick(original)
    result.save(tmp_path / "fit")
    shutil.rmtree(tmp_path / "files")
    repeated = again(tmp_path / "fit")
    assert_same_fit(original, repeated)
    second = quietly(repeated.run, progress=False)
    assert (second.sampler, second.seed, second.notes) == ("importance", 1, result.notes)
    np.testing.assert_allclose(second.points(), result.points(), rtol=1e-8)
    assert_same_fit(original, again(second.save(tmp_path / "second")))


def test_overrides_change_only_what_they_name(tmp_path):
    options = from_files(tmp_path)
    result = quick(ct.Retrieval(**options))
    for change in (
        {"resolution": 30, "calibration": "1 +- 0.2"},
        {"mass": None, "age": "30 +- 5"},
        {"photometry": {"MKO K": "14 +- 0.2"}, "model": "diamondback"},
    ):
        assert_same_fit(ct.Retrieval(**options | change), again(result, **change))
    assert "distance" not in again(result, parallax="50 +- 1").describe()
    with pytest.raises(ct.InputError, match="Give the spectrum too"):
        again(result, spectrum_unit="mJy")
    with pytest.raises(ct.InputError, match="Did you mean age"):
        again(result, agee=3)


def test_one_companion_is_overridden_alone(tmp_path):
    options = a_system(tmp_path)
    repeated = again(quick(ct.Retrieval(**options)), companions={"c": {"mass": "7 +- 1"}})
    options["companions"]["c"] = {"mass": "7 +- 1"}
    assert_same_fit(ct.Retrieval(**options), repeated)


def test_what_cannot_be_stored_is_asked_for_by_name(tmp_path):
    def term(planet, parameters):
        return -0.5 * (planet.radius - parameters["size"]) ** 2

    age = stats.rv_histogram(([1, 2, 1], [15, 20, 25, 30]), density=True)
    original = ct.Retrieval(log_l="-3.9 +- 0.1", age=age, extra=term, extra_parameters={"size": "1.4 +- 0.1"})
    folder = quick(original).save(tmp_path)
    with pytest.raises(ct.InputError, match=r"age \(a distribution of your own\); extra \(a function\)"):
        again(folder)
    assert_same_fit(original, again(folder, extra=term, age=age))
    assert "size" not in quietly(ct.Retrieval.from_result, folder, extra=None, age=20).names


@pytest.mark.parametrize("content", [None, b"", b"PK\3\4", b"text"])
def test_a_result_opens_without_its_arrays_and_names_what_they_held(content, tmp_path):
    file = quick(ct.Retrieval(**from_python(tmp_path))).save(tmp_path) / "fitted_data.npz"
    file.unlink() if content is None else file.write_bytes(content)
    with pytest.raises(ct.InputError, match=r"filters \(.*fitted_data.npz is missing, damaged"):
        again(ct.load_result(tmp_path))


@pytest.mark.parametrize(
    "how", [{"scenarios": ["single", "pair"]}, {"models": ["consensus", "atmo"], "scenarios": ["hot"]}]
)
def test_each_fit_of_a_comparison_is_repeated_as_it_was_compared(how):
    retrieval = ct.Retrieval(log_l="-3.9 +- 0.1", age="< 50")
    comparison = quietly(ct.compare, retrieval, **how, sampler="importance", effective_samples=200, progress=False)
    for result in comparison.results.values():
        assert quietly(again(result).run, progress=False).log_evidence == pytest.approx(result.log_evidence, abs=1e-9)


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text() | st.just("kind"), inner, max_size=3),
    max_leaves=8,
)


@settings(max_examples=60)
@given(values)
def test_any_plain_value_of_any_option_comes_back(value):
    target = dataclasses.replace(ct.Retrieval(**BETA_PIC).problem.target, options={"a_later_option": value})
    record = json.loads(json.dumps(StoredOptions.of(target, 100).record, allow_nan=False))
    assert StoredOptions(record, {}).options() == {"a_later_option": value}


def test_data_that_gain_a_field_keep_it_and_still_open_without_it(monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Later(Spectrum):
        order: np.ndarray | None = None

    def stored(spectrum):
        target = ct.Retrieval(**BETA_PIC).problem.target
        return StoredOptions.of(dataclasses.replace(target, options={"spectrum": spectrum}), 100)

    before = stored(Spectrum(*np.ones((3, 2))))
    monkeypatch.setitem(stored_fit._KINDS, "spectrum", Later)
    monkeypatch.setitem(stored_fit._NAMES, Later, "spectrum")
    assert before.options()["spectrum"].order is None
    assert stored(Later(*np.ones((3, 2)), order=np.array([4, 5]))).options()["spectrum"].order.tolist() == [4, 5]


def test_a_prior_that_has_changed_unasked_is_named(monkeypatch):
    result = quick(ct.Retrieval(log_l="-3.9 +- 0.1", age="beta-pic"))
    monkeypatch.setitem(association("beta-pic"), "age", "40 +- 1")
    with pytest.warns(ct.CoolTrackWarning, match="The prior of age was beta-pic .* and is now beta-pic .*40"):
        repeated = ct.Retrieval.from_result(result)
    assert "The prior of age was" in quietly(repeated.run, progress=False).summary()


@pytest.mark.parametrize(
    "path", ["v1/result", "v2/result", "v2/consensus/system", "v2/consensus/pair", "v2/survey.ecsv.samples/row-0000002"]
)
def test_results_of_earlier_formats_are_repeated_from_their_inputs(path):
    stored = ct.load_result(STORED / path)
    repeated = quietly(ct.Retrieval.from_result, stored)  # the default prior of a mass now reaches further
    assert repeated.names == stored.names and repeated.name == stored.name
    assert [name for name, _ in repeated.problem.understood()["data"]] == [name for name, _ in stored.details["data"]]
    assert f"a fit made with {stored.versions}" in " ".join(repeated.notes)


@pytest.mark.parametrize(("case", "file"), [("photometry", "beta_pic_b.csv"), ("spectrum", "made_up_spectrum.csv")])
def test_an_earlier_format_names_a_missing_file_finds_it_above_and_notices_a_change(case, file, tmp_path):
    folder = shutil.copytree(STORED / "v2/consensus" / case, tmp_path / "project/results/fit")
    with pytest.raises(ct.InputError, match=rf"{case} \(the file {file} is missing\)"):
        again(folder)
    assert quietly(ct.Retrieval.from_result, folder, **{case: EXAMPLES / file}).names == ct.load_result(folder).names
    shutil.copy(EXAMPLES / file, tmp_path / "project")
    assert quietly(ct.Retrieval.from_result, folder).names == ct.load_result(folder).names
    (tmp_path / "project" / file).write_text(
        "".join((EXAMPLES / file).read_text("utf-8").splitlines(True)[:-1]), "utf-8"
    )
    with pytest.warns(ct.CoolTrackWarning, match="not exactly those that were fitted"):
        ct.Retrieval.from_result(folder)


def test_an_earlier_format_names_what_was_only_in_memory():
    stored = ct.load_result(STORED / "v2/consensus/pair")
    inputs = stored.inputs | {"photometry": "a DataFrame in memory", "age": "a norm distribution"}
    stored = dataclasses.replace(stored, inputs=inputs, names=[*stored.names, "size"])
    with pytest.raises(ct.InputError, match=r"photometry \(a DataFrame.*age \(a norm.*extra .*size in extra_param"):
        again(stored)


def test_the_command_repeats_a_fit_with_its_settings(cooltrack, tmp_path):
    shutil.copy(EXAMPLES / "beta_pic_b.csv", tmp_path)
    flags = ["--photometry", "beta_pic_b.csv", "--age", "23", "--parallax", "51", "--sampler", "importance"]
    _, first, _ = cooltrack("fit", *flags, "--effective-samples", 300, "--out", "first", "--no-plots", "--json")
    (tmp_path / "beta_pic_b.csv").unlink()
    assert cooltrack("fit", "--from-result", "first", "--no-plots", "--json")[:2] == (0, first)
    _, other, _ = cooltrack("fit", "--from-result", "first", "--no-plots", "--json", "--seed", 5, "--age", 100)
    mass, older = (json.loads(text)["parameters"]["mass"]["median"] for text in (first, other))
    assert json.loads(other)["seed"] == 5 and older > 1.1 * mass
    assert cooltrack("fit", EXAMPLES / "51_eri_b.toml", "--from-result", "first")[0] == 2


@pytest.mark.parametrize("model", ["{}", "{}+btsettl"])
@pytest.mark.parametrize("with_paths", [True, False], ids=["format 3", "format 2"])
def test_a_project_with_its_own_model_can_move(model, with_paths, tmp_path):
    (tmp_path / "c++/models").mkdir(parents=True)
    file = shutil.copy(STORED / "v2/model.parquet", tmp_path / "c++/models/m+1.parquet")
    result = quick(ct.Retrieval(model.format(file), log_l="-5 +- 0.1", age="30 +- 3"))
    result.save(tmp_path / "c++/results/fit")
    moved = (tmp_path / "c++").rename(tmp_path / "renamed")
    loaded = ct.load_result(moved / "results/fit")
    if not with_paths:
        del loaded.details["model_paths"]
    assert loaded.fitted_model().version == result.model_version and str(moved) in again(loaded).model.source
    assert ct.load_result(loaded.save(tmp_path / "elsewhere")).fitted_model().version == result.model_version
    shutil.copy(STORED / "v1/model.parquet", moved / "models/m+1.parquet")
    if with_paths:  # it is the same file, compiled again
        assert loaded.fitted_model().version != result.model_version
    else:
        with pytest.raises(ct.InputError, match=r"no longer at .*m\+1.parquet"):
            loaded.fitted_model()
