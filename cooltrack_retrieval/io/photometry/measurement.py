"""One photometric datum, as a fit takes it."""

import math
from dataclasses import dataclass

DEFAULT_SIGMAS = 3.0


@dataclass(frozen=True)
class Measurement:
    """One band's datum, in Vega magnitudes.

    A detection is ``mag``, ``plus`` and ``minus``. A faint one is a flux of ``signal`` ± 1, in units of
    the flux whose magnitude is ``mag``. ``sigmas`` is the n of a non-detection, whose signal is 0.
    ``is_flux`` marks a detection that was given as a flux, whose error is therefore normal in flux.
    """

    band: str
    mag: float
    plus: float = 0.0
    minus: float = 0.0
    signal: float | None = None
    sigmas: float = 0.0
    absolute: bool = False
    is_flux: bool = False

    @property
    def limit(self) -> float:
        """The magnitude that a faint source is not brighter than, at ``sigmas`` or else 3 sigma."""
        return self.mag - 2.5 * math.log10(max(self.signal or 0, 0) + (self.sigmas or DEFAULT_SIGMAS))

    def __str__(self) -> str:
        if self.sigmas:
            text = f"> {self.limit:.3f} ({self.sigmas:g} sigma)"
        elif self.signal is not None:
            text = f"flux {self.signal:.2f} +- 1, where 1 is {self.mag:.3f}"
        else:
            errors = f"+- {self.plus:.3f}" if self.plus == self.minus else f"+{self.plus:.3f} -{self.minus:.3f}"
            text = f"{self.mag:.3f} {errors}"
        return f"{text} absolute" if self.absolute else text
