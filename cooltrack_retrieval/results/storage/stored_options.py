"""The options of a fit as JSON and arrays, so that a result can be fitted again. ``docs/results.md`` has the format.

Nothing here names an option, and data are stored field by field: a new option or field is stored with no change.
"""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from os import PathLike, fspath
from typing import Any

import numpy as np

from ...errors import input_warning
from ...fit.observations import ObservedSpectrum, Photometry
from ...fit.target import Target
from ...io.filters import CalibratedFilter
from ...io.photometry.entries import Entry
from ...io.spectra.spectrum import Spectrum
from ...model.bands import Filter
from ...model.kernel import StartKind
from ...options import Given, companions_in
from ...priors.assembly import Prior, StartPrior
from ...priors.distributions import LogUniform, Tabulated, Uniform
from ...priors.notation import Quantity, Samples, association, split_notation
from ...units import Array

# These names and those of their fields are the format. A field that is renamed must be migrated on reading.
_KINDS: dict[str, type] = {
    "photometry": Photometry,
    "measurement": Entry,
    "observed spectrum": ObservedSpectrum,
    "spectrum": Spectrum,
    "filter": Filter,
    "calibrated filter": CalibratedFilter,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
# Options that hold options.
GROUPS = ("companions", "extra_parameters")


@dataclass(frozen=True)
class NotStored:
    """Stands for a value that must be given again."""

    what: str


class _NotStorable(Exception):
    """Its message says what the value is."""


@dataclass(frozen=True, eq=False)
class StoredOptions:
    """``record`` holds the ``options`` and the ``effective_samples`` that were asked for. It names the ``arrays``."""

    record: dict[str, Any]
    arrays: dict[str, Array]

    @classmethod
    def of(cls, target: Target, effective_samples: int) -> "StoredOptions":
        stored, options = cls({"effective_samples": effective_samples}, {}), dict(target.options)
        if target.extra is not None:
            options |= {"extra": target.extra.term, "extra_bands": target.extra.bands}
        record = stored._packed_group({name: value for name, value in options.items() if name not in GROUPS})
        if system := companions_in(options):
            record["companions"] = {label: stored._packed_group(own) for label, own in system.items()}
        if target.extra is not None:
            record["extra_parameters"] = stored._packed_group(target.extra.parameters)
        stored.record["options"] = record
        return stored

    def options(self) -> dict[str, object]:
        """As `Retrieval` takes them, but for any that are `NotStored`."""
        record = self.record["options"]
        options = self._unpacked_group({name: value for name, value in record.items() if name not in GROUPS})
        if "companions" in record:
            options["companions"] = {label: self._unpacked_group(own) for label, own in record["companions"].items()}
        if "extra_parameters" in record:
            options["extra_parameters"] = self._unpacked_group(record["extra_parameters"])
        return options

    def _packed_group(self, options: Given) -> dict[str, object]:
        packed = {}
        for name, value in options.items():
            try:
                packed[name] = self._packed(value)
            except _NotStorable as what:
                packed[name] = {"kind": "not stored", "what": str(what)}
        return packed

    def _unpacked_group(self, record: Given) -> dict[str, object]:
        options = {}
        for name, value in record.items():
            try:
                options[name] = self._unpacked(value, list)
            except _NotStorable as what:
                options[name] = NotStored(str(what))
        return options

    def _packed(self, value: Any) -> object:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, dict) and value.keys() == {"code", "message"}:  # a reader's warning
            return {"kind": "doubt", "text": value["message"]}
        if isinstance(value, float) and not math.isfinite(value):
            return {"kind": "number", "text": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, PathLike):
            return fspath(value)
        if isinstance(value, list | tuple):
            return [self._packed(entry) for entry in value]
        if isinstance(value, Mapping):
            return {"kind": "mapping", "items": self._packed(list(value.items()))}
        if isinstance(value, np.ndarray):
            return self._packed_array(value)
        if isinstance(value, StartPrior):
            return self._packed(value.prior) if value.start.kind == StartKind.ENTROPY else value.prior.text
        if isinstance(value, Prior):
            return self._packed_prior(value)
        if isinstance(value, Quantity) and value.samples:
            read = value.samples
            return {
                "kind": "samples",
                "text": value.text,
                "rows": self._packed(read.rows),
                "posterior": read.posterior,
                "note": self._packed(read.note),
            }
        if isinstance(value, Quantity):
            return value.text
        if hasattr(value, "ppf"):
            return self._packed_prior(Prior("a distribution of your own", distribution=value))
        if type(value) in _NAMES:
            return {"kind": _NAMES[type(value)], "fields": self._packed_fields(value)}
        raise _NotStorable("a function" if callable(value) else f"a {type(value).__name__}")

    def _packed_fields(self, value: Any) -> dict[str, object]:
        packed = {}
        for field in fields(value):
            own = getattr(value, field.name)
            # What is empty by default is left out. Any other default might change.
            is_empty = field.default is not MISSING and not field.default and type(own) is type(field.default)
            if field.init and not (is_empty and not own):
                packed[field.name] = self._packed(own)
        return packed

    def _packed_array(self, values: Any) -> object:
        if hasattr(values, "unit"):
            return {"kind": "quantity", "value": self._packed(values.value), "unit": str(values.unit)}
        if values.ndim == 0 or values.dtype.kind not in "biuf":
            return self._packed(values.tolist())
        values = np.ascontiguousarray(values)
        digest = hashlib.sha256(f"{values.dtype.str}{values.shape}".encode())
        digest.update(values.data)
        self.arrays[name := digest.hexdigest()[:16]] = values
        return {"kind": "array", "name": name}

    def _packed_prior(self, prior: Prior) -> object:
        density = prior.distribution
        if association(prior.text):
            return prior.text
        if isinstance(density, Uniform | LogUniform):  # a default's text is rounded, and a limit's omits what it cut
            return f"{type(density).__name__.lower()}({float(density.low)!r}, {float(density.high)!r})"
        if split_notation(prior.text) and not isinstance(density, Tabulated):
            return prior.text
        if isinstance(density, Tabulated):
            cells = {"low": density.low, "high": density.high, "weights": self._packed(density.weights)}
            words: dict[str, object] = {
                "text": prior.text,
                "note": prior.note,
                "peaked": prior.peaked,
                "is_soft_limit": prior.is_soft_limit,
            }
            words |= {"rows": self._packed(prior.rows), "posterior": prior.posterior}
            return {"kind": "density", **cells, "logarithmic": bool(density.logarithmic), **words}
        return self._packed_scipy(density)

    def _packed_scipy(self, frozen: Any) -> object:
        family = getattr(frozen, "dist", None)
        name = str(getattr(family, "name", ""))
        if family is None or type(family) is not type(_scipy_family(name)):
            raise _NotStorable("a distribution of your own")
        return {"kind": "scipy", "name": name, "args": self._packed(frozen.args), "kwds": self._packed(frozen.kwds)}

    def _unpacked(self, record: Any, sequence: type[list] | type[tuple]) -> Any:
        if isinstance(record, list):
            return sequence(self._unpacked(entry, sequence) for entry in record)
        if not isinstance(record, dict):
            return record
        kind = record["kind"]
        if kind in _KINDS:
            return _KINDS[kind](**{name: self._unpacked(own, tuple) for name, own in record["fields"].items()})
        parts = {name: self._unpacked(part, sequence) for name, part in record.items()}
        match kind:
            case "doubt":
                return input_warning(parts["text"])
            case "number":
                return float(parts["text"])
            case "mapping":
                return dict(parts["items"])
            case "array" if parts["name"] in self.arrays:
                return self.arrays[parts["name"]]
            case "array":
                raise _NotStorable("the result's fitted_data.npz is missing, damaged or of another fit")
            case "quantity":
                from astropy.units import Unit

                return parts["value"] * Unit(parts["unit"])
            case "density":
                density = Tabulated(parts["low"], parts["high"], parts["weights"], parts["logarithmic"])
                more = {name: parts[name] for name in ("rows", "posterior", "is_soft_limit") if name in parts}
                return Prior(parts["text"], distribution=density, peaked=parts["peaked"], note=parts["note"], **more)
            case "samples":
                read = Samples(parts["rows"], parts["rows"], parts["posterior"], parts["note"])
                return Quantity("samples", (), parts["text"], samples=read)
            case "scipy" if (family := _scipy_family(parts["name"])) is not None:
                return family(*parts["args"], **parts["kwds"])
        raise _NotStorable(parts.get("what", f"a {kind} that this release cannot read"))


def _scipy_family(name: str) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    return family if isinstance(family, stats.rv_continuous) else None
