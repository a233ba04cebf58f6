"""Results as they are shown, saved and loaded; and every stored format of every release."""

import dataclasses
import json
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import BETA_PIC, STORED, fitted, quietly, toy_tracks

import cooltrack_retrieval as ct
from cooltrack_retrieval import plots
from cooltrack_retrieval.files import file_stem

AWKWARD = r"../$\alpha_1$ & =b% ^{x"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_result_loads_back_whole_and_is_not_overwritten_unasked(beta_pic, tmp_path):
    loaded = ct.load_result(beta_pic.save(tmp_path))
    assert loaded.summary() == beta_pic.summary() and loaded.to_dict() == beta_pic.to_dict()
    assert loaded.inputs["age"] == "23 +- 3" and loaded.seed == 1 and loaded.model_version == ct.load_model().version
    np.testing.assert_array_equal(list(loaded.samples.values()), list(beta_pic.samples.values()))
    with pytest.raises(ct.InputError, match="already exists"):
        beta_pic.save(tmp_path)
    dataclasses.replace(beta_pic, seed=2).save(tmp_path, overwrite=True)
    assert ct.load_result(tmp_path).seed == 2 and len(plots.save_all(loaded, tmp_path)) == 3


def test_a_write_that_fails_leaves_the_earlier_result(beta_pic, tmp_path, monkeypatch):
    beta_pic.save(tmp_path)

    def full_disk(table, path, **_):
        path.write_bytes(b"PAR1")
        raise OSError("no space left")

    monkeypatch.setattr("pyarrow.parquet.write_table", full_disk)
    with pytest.raises(OSError, match="no space"):
        dataclasses.replace(beta_pic, seed=2).save(tmp_path, overwrite=True)
    assert ct.load_result(tmp_path).seed == 1 and len(list(tmp_path.glob("*.parquet"))) == 1


@pytest.mark.parametrize("name", ["samples.parquet", "result.json"])
def test_a_truncated_or_foreign_file_is_refused_by_name(beta_pic, tmp_path, name):
    file = beta_pic.save(tmp_path) / name
    for content in (file.read_bytes()[:999], (STORED / "v1/model.parquet").read_bytes()):
        file.write_bytes(content)
        with pytest.raises(ct.InputError, match=name):
            ct.load_result(tmp_path)


@pytest.mark.parametrize("sampler", ["dynesty", "importance"])
def test_table_json_and_titles_agree_for_weighted_samplers(sampler):
    result = fitted(ct.Retrieval("atmo", **BETA_PIC), sampler, effective_samples=600)
    record, titles = (
        json.loads(json.dumps(result.to_dict()))["parameters"],
        [ax.get_title() for ax in plots.corner(result).diagonal()],
    )
    mass, s0 = record["mass"], record["s0"]
    assert [mass["lower"], mass["median"], mass["upper"]] == pytest.approx(
        np.quantile(result.samples["mass"], [0.16, 0.5, 0.84])
    )
    numbers = (
        f"{mass['median']:.2f}",
        f"+{mass['upper'] - mass['median']:.2f}",
        f"-{mass['median'] - mass['lower']:.2f}",
    )
    assert " ".join(numbers) in result.summary() and "{}^{{{}}}_{{{}}}".format(*numbers) in titles[0]
    assert s0["constraint"] == "lower limit" and all(
        f"> {s0['limit']:.2f}" in text for text in (result.summary(), titles[2], result.to_latex())
    )


def test_tables_and_arviz(beta_pic):
    table, dataset = beta_pic.to_table(), beta_pic.to_xarray()
    assert table["mass"].quantity.to_value("solMass")[0] == pytest.approx(beta_pic.samples["mass"][0] / 1047.5655)
    assert dataset["mass"].dims == ("chain", "draw") and dataset.sizes["chain"] == 48
    arviz = pytest.importorskip("arviz")
    summary = arviz.summary(dataset, var_names=["mass"])
    assert float(summary["mean"].iloc[0]) == pytest.approx(beta_pic.samples["mass"].mean(), abs=0.05)


def test_the_walkers_agree(beta_pic):
    arviz = pytest.importorskip("arviz")
    assert float(arviz.summary(beta_pic.to_xarray(), var_names=["mass"])["r_hat"].iloc[0]) < 1.05


def test_a_name_stays_text(beta_pic, tmp_path):
    named = dataclasses.replace(beta_pic, name=AWKWARD)
    plots.save_all(named, tmp_path)
    assert plots.photometry(named)[0].get_title().startswith(r"../\$\alpha_1\$")
    assert r"../\$\textbackslash{}alpha\_1\$ \& =b\% \textasciicircum{}\textbraceleft{}x" in named.to_latex()
    assert ct.load_result(named.save(tmp_path)).name == AWKWARD and file_stem(AWKWARD) == "alpha_1_b_x"


def test_the_corner_plot_draws_each_prior(beta_pic):
    x, density = plots.corner(beta_pic)[1, 1].lines[-1].get_data()
    assert np.interp(23, x, density) == pytest.approx(1 / (3 * np.sqrt(2 * np.pi)), rel=0.01)


def test_figures_of_comparisons_systems_and_one_parameter(tmp_path):
    found = quietly(ct.compare, ct.Retrieval("atmo", **BETA_PIC), sampler="importance", seed=1, progress=False)
    legend = [text.get_text() for text in plots.mass_entropy_plane(found).get_legend().get_texts()]
    assert "core accretion" in legend and "dynamical mass" in legend and len(plots.overlay(found)) == 3
    companions = {"b": {"log_l": "-6 +- 0.1"}, "c": {"photometry": {"F444W": "16 +- 0.2", "F356W": ">17"}}}
    for options in ({"companions": companions, "parallax": 50}, {"log_l": "-6 +- 0.1"}):
        assert all(
            path.stat().st_size > 5000
            for path in plots.save_all(fitted(ct.Retrieval("bex", age=10, **options)), tmp_path)
        )


def test_the_papers_figures_show_the_model():
    temperature = plots.tuning_forks("bobcat", t_irr=100)[0]
    age, t_int = temperature.lines[0].get_data()
    assert np.interp(4560, age, t_int) == pytest.approx(temperature.lines[-1].get_ydata()[0], abs=6)  # Jupiter
    table = toy_tracks()
    axes = plots.dashboard(table | {"mag_F444W": 30 - 2.5 * np.log(table["t_eff"])}, 3.0)
    assert axes.shape == (3, 2) and any(line.get_linestyle() == "--" for line in axes[2, 0].lines)


def test_version_1_files_open_whole(tmp_path):
    planet = ct.load_model(STORED / "v1/model.parquet").predict(5, 30, 10.0, ["F444W"])
    assert (planet.log_l, planet.mag["F444W"]) == pytest.approx((-5.1298, 14.1835), abs=1e-3)
    assert ct.load_model(STORED / "v1/model.parquet").predict(5, 30, 10.0, t_irr=200).t_int == pytest.approx(
        847.5, abs=0.1
    )
    result = ct.load_result(shutil.copytree(STORED / "v1/result", tmp_path / "result"))
    assert result.name == "stored" and result.parameters["mass"]["median"] == pytest.approx(4.84, abs=0.01)
    assert (
        len(result.samples["mass"]) == 40 and "ln Z = -2.81" in result.summary() and plots.photometry(result)[0].lines
    )
    assert ct.Retrieval.from_target(STORED / "v1/target.toml").names == ["mass", "age", "parallax", "model_error"]


def test_a_later_format_asks_for_an_upgrade(monkeypatch):
    monkeypatch.setattr("cooltrack_retrieval.results.storage.result_files.FORMAT_VERSION", 0)
    monkeypatch.setattr("cooltrack_retrieval.model.coefficients.FORMAT_VERSION", 0)
    for load, path in ((ct.load_result, "v1/result"), (ct.load_model, "v1/model.parquet")):
        with pytest.raises(ct.InputError, match=r"format version 1.*Upgrade"):
            load(STORED / path)


@pytest.mark.parametrize("sampler", ["emcee", "dynesty", "importance"])
def test_each_sample_keeps_its_ln_l_and_ln_prior(sampler, tmp_path):
    retrieval = ct.Retrieval("atmo", log_l="-5 +- 0.3", age="30 +- 3", radius="1.3 +- 0.1", s0="hot", t_irr="< 90")
    result = ct.load_result(fitted(retrieval, sampler, effective_samples=200).save(tmp_path))
    x = np.column_stack([result.samples[name] for name in result.names])
    assert result.log_likelihood == pytest.approx(retrieval.log_likelihood(x), abs=1e-6)
    assert result.log_prior == pytest.approx(retrieval.log_prior(x), abs=1e-6)


def test_a_comparison_loads_back(tmp_path):
    scenarios = {AWKWARD: "hot", "cold": "cold"}
    found = quietly(
        ct.compare, ct.Retrieval("atmo", **BETA_PIC), scenarios, sampler="importance", seed=1, progress=False
    )
    loaded = ct.load_comparison(found.save(tmp_path))
    assert loaded.to_dict() == found.to_dict() and loaded.summary() == found.summary()
    found[AWKWARD].save(tmp_path / "cold", overwrite=True)
    with pytest.raises(ct.InputError, match="another fit"):
        ct.load_comparison(tmp_path)
    (tmp_path / "comparison.json").write_text('{"format_version": 1, "fold')
    with pytest.raises(ct.InputError, match="cut short"):
        ct.load_comparison(tmp_path)


def test_a_version_1_comparison_opens_whole_and_still_compares():
    stored = ct.load_comparison(STORED / "v1/comparison")
    assert stored.verdict == "The data favour hot moderately over cold (57 to 1)." and len(plots.overlay(stored)) == 3
    assert stored["hot"].log_likelihood is None
    warm = ct.Retrieval("atmo", log_l="-5.1 +- 0.2", age="30 +- 3", mass="5 +- 1", s0="warm")
    assert len(quietly(ct.compare, stored.results | {"warm": warm}, sampler="importance", progress=False).results) == 3
