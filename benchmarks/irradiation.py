"""Irradiated tracks against an ODE solve on the isolated ones: python benchmarks/irradiation.py"""

import numpy as np
from measure import header, row
from scipy.integrate import solve_ivp

import cooltrack_retrieval as ct
from cooltrack_retrieval.model.catalogue import SHIPPED

TRACKS = 1000


def solved_t_eff(isolated, t_irr, ages, since=0.0):
    """At those ages, of the isolated track's planet if it has been irradiated from the age ``since``."""

    def t_eff_at(clock):
        return np.interp(clock, isolated.age, isolated.t_eff)

    def slowing(_, clock):
        return 1 - (t_irr / t_eff_at(clock)) ** 4

    return t_eff_at(solve_ivp(slowing, (since, ages[-1]), [since], t_eval=ages, rtol=1e-9, atol=1e-9).y[0])


def worst_misses(isolated, irradiated, t_irr):
    """The largest relative misses in T_eff and T_int along one track."""
    t_eff = solved_t_eff(isolated, t_irr, irradiated.age)
    t_int = (t_eff**4 - t_irr**4) ** 0.25
    return abs(irradiated.t_eff / t_eff - 1).max(), abs(irradiated.t_int / t_int - 1).max()


def random_tracks(model, generator):
    """Pairs of tracks and their T_irr, less those that the model refuses or that leave it in a flash."""
    starts = ["cold", "warm", "hot", "native"] if model.description.has_entropy else ["native"]
    for _ in range(TRACKS):
        mass = np.exp(generator.uniform(*np.log(model.mass_range)))
        start, t_irr = str(generator.choice(starts)), generator.uniform(50, 300)
        try:
            isolated, irradiated = model.track(mass, start, 4000), model.track(mass, start, 200, t_irr=t_irr)
        except ct.InputError:
            continue
        if isolated.valid.all():
            yield isolated, irradiated, t_irr


def warms_up(track):
    return (track.t_eff > 1.01 * np.minimum.accumulate(track.t_eff)).any()


def summary(misses):
    return f"{len(misses)}: " + ", ".join(f"{miss:.1%}" for miss in np.max(misses, axis=0)) if misses else "0"


if __name__ == "__main__":
    header("Model", "Tracks that only cool: worst miss in T_eff, T_int", "Tracks that warm up")
    for name in SHIPPED:
        cooling, warming = [], []
        for isolated, irradiated, t_irr in random_tracks(ct.load_model(name), np.random.default_rng(0)):
            (warming if warms_up(isolated) else cooling).append(worst_misses(isolated, irradiated, t_irr))
        row(f"`{name}`", summary(cooling), summary(warming))
