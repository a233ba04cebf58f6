"""Whether the light is a companion's own: not a star's behind it, a disc's beside it, or its host's reflected."""

from collections.abc import Iterator

import numpy as np

from ...fit.companion import Companion
from .colours import WHERE_DISCS_SHOW
from .diagnostics import Diagnostics

_CLEAR = 3.0  # in ln of the odds
_RARE, _LEAST_EXCESS = 0.025, 0.5  # a chance, and mag
_WITH_A_DISC = 15.0  # Myr
# Under this wavelength in µm, a planet under this temperature may reflect as much as it emits.
_REFLECTS_UNDER, _REFLECTS_IF_COLDER = 1.0, 600.0


def _is_known(companion: Companion) -> bool:
    """Whether the user has said that it is a companion."""
    return companion.mass.prior.peaked or companion.has_disk


def background(diagnosis: Diagnostics) -> Iterator[str]:
    colours = diagnosis.colours
    if colours and colours.featureless > _CLEAR and not (_is_known(diagnosis.companion) or any(excess(diagnosis))):
        odds = f"{np.exp(colours.featureless):,.0f}" if colours.featureless < 9 else "over 8,000"
        yield (
            f"Its light is more like a star's or a galaxy's than a companion's of this brightness, by {odds} to 1. "
            "Most such candidates are in the background, and have no such mass. A dusty young planet can be "
            "as smooth, so only common proper motion settles it."
        )


def excess(diagnosis: Diagnostics) -> Iterator[str]:
    colours = diagnosis.colours
    if colours and colours.excess > _LEAST_EXCESS and colours.excess_chance < _RARE:
        yield (
            f"Its long wavelengths are too bright for its short ones, by up to {colours.excess:.1f} mag, as with a "
            "disc or thick dust. That light would raise the mass. "
            "Fit a disc beside it, with --disk-t-eff and --disk-radius."
        )


def notes_on_the_light(diagnosis: Diagnostics) -> Iterator[str]:
    companion, colours = diagnosis.companion, diagnosis.colours
    wavelengths = [
        band.wavelength for band in companion.passbands.bands[: len(companion.data.detections)] if band.wavelength
    ]
    if not wavelengths or companion.passbands.light.scatter is None:
        return
    if not _is_known(companion) and (colours is None or abs(colours.featureless) <= _CLEAR):
        yield "These data cannot tell a companion from a background star or galaxy. It is taken to be a companion."
    if (
        min(wavelengths) > WHERE_DISCS_SHOW
        and np.median(diagnosis.values.age) < _WITH_A_DISC
        and not companion.has_disk
    ):
        yield "So young an object may have a disc, whose light would pass for its own here, and raise the mass."
    if min(wavelengths) < _REFLECTS_UNDER and np.nanmedian(diagnosis.bodies.prediction.t_eff) < _REFLECTS_IF_COLDER:
        yield f"Reflected starlight is left out. Under {_REFLECTS_UNDER:g} µm it may rival so cold a planet's own."
