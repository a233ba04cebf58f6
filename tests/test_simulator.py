"""The simulator that other tests rest on."""

import numpy as np
import pytest
import simulator as sim

KNOTS = sim.MODEL.atmosphere.tables["scatter"].knots


@pytest.mark.parametrize("knot", [5, 20, 31])
def test_rounding_does_not_change_its_draws(knot):
    """On a knot, the last bit of a temperature decides whether a B-spline's weight is zero."""
    ln_t, found = KNOTS[1].breaks[knot], []
    for nudge in (-1e-15, 0, 1e-15):
        generator = np.random.default_rng(0)
        modes = sim.scattered_modes([np.array([4.0, 4.4]), np.array([ln_t + nudge, 7.0])], generator, 2)
        found.append([*modes.ravel(), generator.random()])
    assert np.ptp(found, axis=0).max() < 1e-6
