"""The entropy scale, against the independent grid of Marleau & Cumming (2014)."""

import numpy as np
import pytest
from build_models.spheres import Spheres

from cooltrack_retrieval.compile.evolution import sphere_entropy


@pytest.mark.slow
def test_spheres_match_marleau_and_cumming(data):
    table = np.loadtxt(data / "checks/marleau_cumming2014.txt")
    mass, radius, entropy = table[:, 2] * 2.0 / 1.89812, table[:, 3] * 7.0 / 7.1492, table[:, 4]
    rows = (table[:, 2] >= 1) & (table[:, 2] <= 10) & (entropy >= 8) & (entropy <= 12)
    spheres, levels = Spheres(data / "eos", helium=0.25), np.arange(7.6, 12.5, 0.1)
    radii = np.array([spheres.radius(mass[rows], level) for level in levels]).T
    found = [
        np.interp(r, ours[np.isfinite(ours)], levels[np.isfinite(ours)])
        for r, ours in zip(radius[rows], radii, strict=True)
    ]
    assert rows.sum() > 400 and abs(found - entropy[rows]).max() < 0.15


@pytest.mark.parametrize("entropy", [7.73, 8.41, 9.87, 10.66, 12.35, 14.05])
def test_the_shipped_fit_is_that_of_the_spheres(data, entropy):
    mass = np.geomspace(0.6 if entropy < 11 else 8, 75, 23)
    assert sphere_entropy(mass, Spheres(data / "eos").radius(mass, entropy)) == pytest.approx(entropy, abs=0.02)
