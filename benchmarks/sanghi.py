"""Our luminosities against those of Sanghi et al. (2023): python benchmarks/sanghi.py TABLE.csv [FIGURE.png]"""

import csv
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from measure import header, row

import cooltrack_retrieval as ct
from cooltrack_retrieval.priors.notation import association

# Assumed here, for gravity classes and groups that the prior library lacks.
ASSUMED = {
    "loguniform(5, 100)": ("VL-G", "gamma", "delta"),
    "loguniform(30, 300)": ("INT-G", "beta", "lowg", "CARN", "Rhea468"),
    "uniform(10, 55)": ("ARG", "UCL"),
}
FIELD = "uniform(300, 10000)"
BANDS = ["J_2MASS", "H_2MASS", "Ks_2MASS", "J_MKO", "H_MKO", "K_MKO", "W1", "W2", "ch1", "ch2"]


def age_of(category):
    name = category.strip("?!").partition("+")[0]
    return name if association(name) else next((age for age, names in ASSUMED.items() if name in names), FIELD)


def main():
    with open(sys.argv[1], encoding="utf-8") as stream:
        objects = list(csv.DictReader(stream))
    errors = [band.replace("_", "err_") if "_" in band else f"{band}err" for band in BANDS]
    kept = ["name", "plx_formula", "plxerr_formula", *BANDS, *errors]
    catalogue = [{name: entry[name] for name in kept} | {"age": age_of(entry["age_category"])} for entry in objects]
    with tempfile.TemporaryDirectory() as folder:
        table = ct.survey(catalogue, Path(folder) / "out.parquet", seed=1, no_error="skip", effective_samples=1000)
    theirs, their_error = (
        np.array([float(entry[name]) for entry in objects]) for name in ("log_lbol_lsun", "log_lbol_lsun_err")
    )
    miss, fitted = table["log_l"].value - theirs, table["error"] == ""
    sigma = np.hypot(their_error, 0.5 * (table["log_l_upper"].value - table["log_l_lower"].value))
    edge = np.array(["edge" in codes for codes in table["warnings"]])
    print(
        f"{fitted.sum()} of {len(table)} fitted. Not fitted:",
        Counter(error[:40] for error in table["error"][~fitted]).most_common(),
    )
    header("Objects", "Count", "Median of ours − theirs (dex)", "Half the 68% range", "Within 2σ")
    groups = {"All fitted": fitted, "No `edge` warning": fitted & ~edge, "With an `edge` warning": fitted & edge}
    groups |= {
        f"No `edge`, log L {low} to {high}": fitted & ~edge & (theirs > low) & (theirs <= high)
        for low, high in ((-4, -1), (-5, -4), (-8, -5))
    }
    for name, chosen in groups.items():
        low, median, high = np.nanquantile(miss[chosen], [0.16, 0.5, 0.84])
        row(
            name,
            chosen.sum(),
            f"{median:+.3f}",
            f"{(high - low) / 2:.3f}",
            f"{np.mean(abs(miss[chosen]) < 2 * sigma[chosen]):.0%}",
        )
    print(f"Over 0.2 dex off: {np.sum(abs(miss) > 0.2)}, of which {np.sum(edge & (abs(miss) > 0.2))} warn of an edge.")
    if len(sys.argv) > 2:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")[1]
        for name in ("No `edge` warning", "With an `edge` warning"):
            ax.plot(theirs[groups[name]], miss[groups[name]], ".", ms=3, label=name.replace("`", ""))
        ax.axhline(0, color="k", lw=0.6)
        ax.set(xlabel="log L of Sanghi et al. 2023", ylabel="Ours − theirs [dex]")
        ax.legend()
        plt.savefig(sys.argv[2], dpi=90)


if __name__ == "__main__":
    main()
