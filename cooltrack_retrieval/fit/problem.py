"""A target on a model: the prior transform and the likelihood that samplers call."""

import hashlib
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..cores import one_blas_thread
from ..errors import InputError
from ..model.kernel.likelihood import log_likelihood_of_one
from ..model.model import Model
from ..units import Array
from .data import Data
from .defaults import own_notes, parameters_of, shared_notes, start_of
from .deviates import Sharing, is_deviate
from .flashes import flash_regions
from .likelihood import Likelihood
from .member import Member
from .parsing import about
from .rows import notes_on_rows
from .target import Extra, Target

_FLOAT = np.dtype(float)
_PYTHON_BATCH, _DRAWS_OF_EACH = 2000, 20


class Problem:
    """``members`` go with the target's companions. It ``is_slow`` if it has a user's own term.

    Its vectors hold the model's errors too, if the model has any.
    """

    @one_blas_thread()
    def __init__(
        self, model: Model, target: Target, sharing: Sharing = Sharing.SYSTEM, earlier: Sequence[Member] = ()
    ) -> None:
        """``earlier`` are members of the same companions, whose data and tables need not be made again."""
        self.model, self.target, data = model, target, []
        known = {member.label: member for member in earlier}
        for companion in target.companions:
            with about(companion.label):
                data.append(known[companion.label].data if known else Data.of(model, companion))
                if not (data[-1].has_fluxes or data[-1].bulk or data[-1].body_terms or target.extra):
                    raise InputError("There are no data. Give photometry, a spectrum, log_l, radius, t_eff or log_g.")
        self.parameters = parameters_of(model, target, data, sharing)
        self.ndim = len(self.parameters.sampled)
        self.free_ndim = sum(not is_deviate(parameter.name) for parameter in self.parameters.sampled)
        self.members: list[Member] = []
        for companion, own in zip(target.companions, data, strict=True):
            with about(companion.label):
                start, passbands = start_of(companion, model), known[companion.label].passbands if known else None
                self.members.append(Member(model, companion.label, own, start, self.parameters, passbands))
        self.likelihood = Likelihood(self.members)
        self.is_slow = target.extra is not None
        # Of a point that the kernel can take directly.
        self._kernel_shape = None if self.is_slow or any(own.body_terms for own in data) else (self.ndim,)
        if sharing == Sharing.SYSTEM:
            self._check_reachable()

    @property
    def names(self) -> list[str]:
        return self.parameters.names

    @cached_property
    def thin_regions(self) -> list[dict[int, tuple[float, float]]]:
        return [region for member in self.members for region in flash_regions(member)]

    def prior_transform(self, u: ArrayLike) -> Array:
        return self.parameters.transform(self.parameters.points(u))

    def log_likelihood(self, x: ArrayLike) -> Array | float:
        """A float for (ndim,), an array for (n, ndim)."""
        if type(x) is np.ndarray and x.shape == self._kernel_shape and x.dtype is _FLOAT and x.flags.carray:
            return log_likelihood_of_one(self.likelihood.records, self.likelihood.numbers, x)
        points = self.parameters.points(x)
        return self.log_likelihoods(points) if points.ndim == 2 else float(self.log_likelihoods(points[None])[0])

    def log_likelihoods(self, x: Array) -> Array:
        """At contiguous points, (n, ndim)."""
        total = self.likelihood(x)
        for member in self.members:
            total = member.with_body_terms(total, x)
        if self.target.extra is not None:
            valid = np.flatnonzero(np.isfinite(total))
            for first in range(0, valid.size, _PYTHON_BATCH):
                rows = valid[first : first + _PYTHON_BATCH]
                total[rows] += self._extra_term(self.target.extra, x[rows])
        return total

    def on_model(self, x: Array) -> Array:
        """Which of the points, (n, ndim), the model can weigh against all the data."""
        valid = np.isfinite(self.likelihood(x))
        for member in self.members:
            if self.target.extra and member.data.allow_any_fainter:
                valid[valid] = member.primaries(member.values(x[valid]), ()).prediction.valid
        return valid

    def _extra_term(self, extra: Extra, x: Array) -> Array:
        total, valid = np.zeros(len(x)), np.ones(len(x), bool)
        for member in self.members:
            if extra.bands or member.data.allow_any_fainter:
                planets = member.primaries(member.values(x), extra.bands)
                valid &= planets.prediction.valid & np.isfinite(planets.mags).all(axis=0)
        total[~valid] = -np.inf
        if valid.any():
            x = x[valid]
            seen = {member.label: member.primaries(member.values(x), extra.bands).prediction for member in self.members}
            columns = {parameter.key: self.parameters.column(parameter, x) for parameter in self.parameters.all}
            own = np.atleast_1d(np.asarray(extra.term(seen.get("", seen), columns), float))
            if own.shape != (len(x),) or not (own < math.inf).all():
                raise InputError("The extra term must return one ln L for each point: finite or -inf, never NaN.")
            total[valid] += own
        return total

    def _reachable_apart(self, x: Array) -> int:
        """At how many values of what a system shares every companion can be on the model, if seldom all at once."""
        if len(self.members) == 1 or self.target.extra:
            return 0
        groups = x.reshape(-1, _DRAWS_OF_EACH, self.ndim).copy()
        shared = [not parameter.owner for parameter in self.parameters.sampled]
        groups[:, :, shared] = groups[:, :1, shared]
        each = [np.isfinite(Likelihood([member])(groups.reshape(x.shape))) for member in self.members]
        return int(np.reshape(each, (len(each), -1, _DRAWS_OF_EACH)).any(axis=2).all(axis=0).sum())

    def _check_reachable(self) -> None:
        generator = np.random.default_rng(0)
        for count in (500, 200_000):
            x = self.prior_transform(generator.random((count, self.ndim)))
            if self.on_model(x).sum() >= 10 or self._reachable_apart(x) >= 10:
                return
        middle = self.prior_transform(np.full(self.ndim, 0.5))
        why = " ".join(member.why_off_model(middle) for member in self.members)
        raise InputError(
            f"The prior is off the model: almost none of it has a prediction for these data. {why}".strip()
        )

    @cached_property
    def notes(self) -> list[str]:
        """What was assumed, defaulted, approximated or left out."""
        notes = list(shared_notes(self.model, self.target, self.parameters))
        notes += notes_on_rows(self.parameters, self.target)
        for companion, member in zip(self.target.companions, self.members, strict=True):
            own = [*member.data.notes, *own_notes(self.model, companion, member.data, self.parameters), *member.notes]
            notes += map(member.named, own)
        return notes

    def understood(self) -> dict[str, list[tuple[str, str]]]:
        """The name and the value of each of the ``data`` and the ``priors``."""
        data = [(f"{m.label} {name}".strip(), text) for m in self.members for name, text in m.data.understood()]
        named = [(p.key.replace("s0_fraction", "s0"), p.prior) for p in self.parameters.all if not is_deviate(p.name)]
        priors = [(name, prior.described(name)) for name, prior in named]
        return {"data": data, "priors": priors}

    @cached_property
    def digests(self) -> dict[str, str]:
        """Two fits may be compared if they agree in these: of the data, and of the mass and age priors."""
        term = self.target.extra.term if self.target.extra else None
        extra = getattr(term, "__qualname__", type(term).__qualname__)

        def priors(*names: str) -> list[list[float]]:
            return [parameter.prior.fingerprint for parameter in self.parameters.all if parameter.name in names]

        members = ", ".join(f"({member.label!r}, {member.data.identity})" for member in self.members)
        parts = {
            "data": f"[[{members}], {priors('parallax', 'distance')}, {extra!r}]",
            "priors": repr(priors("mass", "total_mass", "age")),
        }
        return {name: hashlib.sha256(part.encode()).hexdigest()[:16] for name, part in parts.items()}
