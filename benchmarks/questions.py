"""Hidden pairs and populations, on simulated and real objects: python benchmarks/questions.py [PART ...]"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from measure import header, row
from scoring import held
from simulated import BRIGHTNESS_CUT, PAIR_PRIORS, simulated_pair, simulated_planet

import cooltrack_retrieval as ct
from cooltrack_retrieval.files import prior_library
from cooltrack_retrieval.posterior.estimates import interval
from cooltrack_retrieval.posterior.summary import STARTS
from cooltrack_retrieval.studies.kept_samples import thinned

warnings.simplefilter("ignore", ct.CoolTrackWarning)
GL_229_B = {"log_l": "-5.19 +- 0.03", "total_mass": "71.4 +- 0.6", "age": "uniform(1000, 10000)"}
YOUNG = ("beta Pic b", "beta Pic c", "HR 8799 e", "AF Lep b", "HIP 99770 b")


def gl_229(pool):
    found = ct.compare(ct.Retrieval(**GL_229_B), seed=1, progress=False)
    header("Body", "Resolved mass", "Our 95% interval")
    for name, key, mass in (("Ba", "mass", 38.1), ("Bb", "secondary_mass", 34.4)):
        row(name, mass, "{:.1f} to {:.1f}".format(*np.percentile(found.results["pair"].samples[key], [2.5, 97.5])))
    print(f"\nOdds of a pair: {found.probabilities['pair'] / found.probabilities['single']:.1f} to 1.")


def ranks_of_pair(seed):
    options, truth = simulated_pair(np.random.default_rng(seed))
    samples = ct.Retrieval(**options).run("importance", seed, progress=False, effective_samples=500).samples
    return [np.mean(samples[name] < value) for name, value in truth.items()]


def pairs(pool, count=200):
    header(f"{count} pairs", "In 68%, 95%")
    ranks = np.transpose(list(pool.map(ranks_of_pair, range(count), chunksize=10)))
    for name, own in zip(("mass", "secondary_mass", "age"), ranks, strict=True):
        row(f"`{name}`", held(own))
    print(f"\nDrawn from {PAIR_PRIORS}.")


def fitted_planet(task):
    start, seed = task
    options, measured = simulated_planet(start, np.random.default_rng([STARTS.index(start), seed]))
    result = ct.Retrieval(name=f"{start} {seed}", **options).run(
        "importance", 1, progress=False, effective_samples=1000
    )
    return thinned(result, result.name), measured


def populations(pool, bank=500, count=500, size=20):
    """Each sample draws its shares from the flat prior, and its planets from a bank of fits for each start."""
    fits = {
        start: list(pool.map(fitted_planet, [(start, seed) for seed in range(bank)], chunksize=10)) for start in STARTS
    }
    header(f"{count} samples of {size}", *(f"{start}: in 68%, 95%" for start in STARTS), "Mean miss in hot")
    for label, cut, limits in (
        ("No cut", -np.inf, None),
        ("Cut, corrected", BRIGHTNESS_CUT, BRIGHTNESS_CUT),
        ("Cut, not corrected", BRIGHTNESS_CUT, None),
    ):
        generator, ranks, misses = np.random.default_rng(1), [], []
        while len(ranks) < count:
            shares, sample = generator.dirichlet(np.ones(3)), []
            unused = {start: iter(generator.permutation(bank)) for start in STARTS}
            for start in generator.choice(STARTS, bank, p=shares):
                result, measured = fits[start][next(unused[start])]
                sample += [result] if measured > cut else []
            found = ct.population(sample[:size], limits=limits, seed=1).samples
            ranks.append([np.mean(found[start] < share) for start, share in zip(STARTS, shares, strict=True)])
            misses.append(found["hot"].mean() - shares[0])
        row(label, *map(held, np.transpose(ranks)), f"{np.mean(misses):+.2f}")


def young_population():
    results = {}
    for name in YOUNG:
        entry = prior_library("dynamical_masses")[name]
        options = {key: entry[key] for key in ("photometry", "parallax", "age", "mass")}
        results[name] = ct.Retrieval(skip_bands="unavailable", **options).run(seed=1, progress=False)
    return ct.population(results, seed=1)


def young_planets(pool):
    found = young_population()
    header("Planet", *STARTS, "Bits")
    for one in found.contributions:
        row(one["name"], *(f"{one[key]:.2f}" for key in (*STARTS, "bits")))
    row("Shares", *map(interval, found.parameters.values()), "")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gl_229, pairs, populations, young_planets)}
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as processes:
        for chosen in sys.argv[1:] or parts:
            parts[chosen](processes)
