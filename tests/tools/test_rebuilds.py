"""The recipes give the files that are shipped."""

import subprocess
import sys
import tomllib

import numpy as np
import pytest
from build_models.__main__ import build
from support import MODELS, ROOT

import cooltrack_retrieval as ct


def test_the_command_rebuilds_the_formation_bounds_into_another_folder(data, tmp_path):
    command = [sys.executable, "-m", "tools.build_models", data.resolve(), "--only", "formation", "--out", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    rebuilt, shipped = (
        tomllib.loads((folder / "formation.toml").read_text()) for folder in (tmp_path, ROOT / "priors")
    )
    assert rebuilt["cold"] + rebuilt["hot"] == pytest.approx(shipped["cold"] + shipped["hot"], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_recipes_rebuild_the_shipped_models(data, name, tmp_path):
    build(name, data, tmp_path)
    shipped, rebuilt = ct.load_model(name), ct.load_model(tmp_path / f"{name}.parquet")
    assert rebuilt.bands == shipped.bands and rebuilt.report().splitlines()[1:3] == shipped.report().splitlines()[1:3]
    masses, ages, bands = np.geomspace(*shipped.mass_range, 30)[:, None], np.geomspace(3, 3000, 9), shipped.bands[::7]
    ours, theirs = (model.predict(masses, ages, bands=bands, errors=True) for model in (rebuilt, shipped))
    np.testing.assert_allclose(ours.log_l, theirs.log_l, atol=0.01)
    for band, mags in theirs.mag.items():
        # Where no real dwarf holds the calibration, it moves with the CPU's rounding, by a sliver of the scatter.
        allowed = np.maximum(0.01, 0.02 * theirs.error[band])
        assert np.array_equal(np.isnan(ours.mag[band]), np.isnan(mags)), band
        assert not (abs(ours.mag[band] - mags) > allowed).any(), band
