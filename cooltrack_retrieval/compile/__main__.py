"""Rebuilds the shipped files from the published tables: ``python -m cooltrack_retrieval.compile DATA``."""

import argparse
from pathlib import Path

from ..citations import EQUATION_OF_STATE
from ..files import write_text
from ..model.catalogue import FOLDER
from ..model.coefficients import write_model, write_tables
from .deuterium.integration import fit_interiors
from .entropy import fit_spheres
from .recipes import RECIPES
from .reference import formation_toml, write_reference
from .spheres import HELIUM_FRACTION, Spheres


def main() -> None:
    parts = ["formation", "reference", "spheres", *RECIPES]
    parser = argparse.ArgumentParser(description="Rebuild the shipped coefficient files, in a checkout.")
    parser.add_argument("data", type=Path, help="the folder of published tables; see docs/architecture.md")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    for part in (part for part in parts if part in arguments.only):
        print(part, flush=True)
        if part == "formation":
            write_text(Path(__file__).parents[2] / "priors/formation.toml", formation_toml(arguments.data))
        elif part == "reference":
            write_reference(arguments.data, FOLDER / "reference.parquet")
        elif part == "spheres":
            header = {"source": EQUATION_OF_STATE, "helium": HELIUM_FRACTION}
            spheres = Spheres(arguments.data / "eos")
            write_tables(
                FOLDER / "spheres.parquet", header, fit_spheres(spheres) | {"interior": fit_interiors(spheres)}
            )
        else:
            write_model(FOLDER / f"{part}.parquet", *RECIPES[part](arguments.data))


if __name__ == "__main__":
    main()
