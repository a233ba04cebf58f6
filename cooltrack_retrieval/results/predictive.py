"""The magnitudes that a fitted object has in any bands, drawn at each sample given its body and the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..fit.member import Member, Values
from ..fit.pairs import shares_of, total_log_l
from ..fit.passbands import Photospheres, covariance_at, value_at
from ..model.bands import Band, BandLike
from ..model.features import Features, without_emission
from ..model.kernel.layout import NO_LIGHT
from ..model.spectra import blackbody_table
from ..model.spline import Spline
from ..units import LOG_G_JUPITER, LOG_L_UNIT, MAG_PER_LN, Array

_NUMBERS_AT_ONCE, _BANDS_AT_ONCE = 400_000, 24
_TRIES = 128  # draws of the faint bands, of which the data choose one


@dataclass(frozen=True, eq=False)
class Sources:
    """A companion at some samples: its parameters, its one or two bodies, and a ``grey`` magnitude on their light."""

    member: Member
    values: Values
    bodies: Sequence[Photospheres]
    grey: Array

    @classmethod
    def of(cls, member: Member, samples: Mapping[str, Array], is_same_model: bool = True) -> "Sources":
        """From the columns of a result, which hold the bodies. So they need no more of the model than its atmosphere.

        A named model's light is that of its tracks, with its small error as a grey one, as in its likelihood.
        """
        values = member.values(np.column_stack([samples[parameter.key] for parameter in member.parameters.sampled]))
        if is_same_model and not member.model.description.shared_errors:
            tracks, log_l = member.bodies(values), samples[member.key("total_log_l" if member.is_pair else "log_l")]
            found = [(body.prediction, body.moved) for body in tracks]
            bodies = [_photospheres(member, values, p.mass, p.t_int, p.t_eff, p.radius, moved) for p, moved in found]
            return cls(member, values, bodies, -2.5 * (log_l - total_log_l([(p.log_l, moved) for p, moved in found])))
        lightest = member.model.mass_range[0]
        mass, t_int, t_eff, radius = (samples[member.key(name)] for name in ("mass", "t_int", "t_eff", "radius"))
        bodies = [_photospheres(member, values, mass, t_int, t_eff, radius, mass < lightest)]
        if member.is_pair:
            mass, t_eff, log_l = (samples[member.key(f"secondary_{name}")] for name in ("mass", "t_eff", "log_l"))
            t_int = np.maximum(t_eff**4 - values.axes["t_irr"] ** 4, 1) ** 0.25
            radius = 10 ** (0.5 * (log_l - LOG_L_UNIT)) / t_eff**2
            bodies.append(_photospheres(member, values, mass, t_int, t_eff, radius, mass < lightest))
        return cls(member, values, bodies, np.zeros(len(mass)))


def some_of(samples: Mapping[str, Array], rows: Array | slice) -> dict[str, Array]:
    return {key: column[rows] for key, column in samples.items()}


def _photospheres(
    member: Member, values: Values, mass: Array, t_int: Array, t_eff: Array, radius: Array, dark: Array
) -> Photospheres:
    ln_t = np.log(t_int if member.model.atmosphere.irradiated else t_eff)
    log_g = LOG_G_JUPITER + np.log10(mass / radius**2)
    return Photospheres(mass=mass, ln_t=ln_t, log_g=log_g, radius=radius, dark=dark, axes=values.axes)


class Expectation:
    """What the atmosphere expects of a member's data, and of ``more`` bands, which are apparent.

    Its rows are the summaries of the detections, the faint bands, those, and the primary's ``features``.
    """

    def __init__(self, member: Member, more: Sequence[BandLike] = (), features: Features | None = None) -> None:
        self._member, self._features, passbands = member, features, member.passbands
        self._tables: list[tuple[Band, Spline]] = [*passbands.tables, *member.model.atmosphere.band_tables(more)]
        self._extinction = member.extinction_in([band for band, _ in self._tables[len(passbands.tables) :]])
        self.scatter = passbands.atmosphere.scatter if passbands.atmosphere else None
        self._covariance = None
        if self.scatter:
            factors = [passbands.factors(more), *([features.factors] if features else [])]
            self._covariance = self.scatter.covariance(np.concatenate(factors, axis=2))
        bands = [band for band, _ in self._tables]
        self._blackbody = blackbody_table(bands, (*member.data.bands, *more)) if member.has_disk else None
        self._unlit = len(features) if features else 0

    def at(self, sources: Sources) -> tuple[Array, Array]:
        """The mean less the data, (n, rows), and the scale matrix of the scatter, (n, rows, rows), in mag.

        The mean is `NO_LIGHT` in a further band that the primary has none in.
        """
        member, passbands, values = self._member, self._member.passbands, sources.values
        each = [passbands.magnitudes(self._tables, bodies) for bodies in sources.bodies]
        total, shares = shares_of([-0.4 * mags for mags, _ in each])
        mean, primary, count = sources.grey[:, None] - 2.5 * total, sources.bodies[0], len(passbands.tables)
        if passbands.surplus:
            mean += value_at(passbands.surplus, primary)
        own = self._bodies_share(sources, mean)
        mean += MAG_PER_LN * np.log(own)
        mean[:, :count] += member.offsets(values) - [point.mag for point in member.data.photometry]
        mean[:, count:] += values.modulus[:, None] + values.a_v[:, None] * self._extinction
        mean[:, count:][each[0][0][:, count:] == NO_LIGHT] = NO_LIGHT
        matrices = [
            self._weighted(share, bodies is primary) * self._scatter_of(bodies, errors)
            for bodies, share, (_, errors) in zip(sources.bodies, shares, each, strict=True)
        ]
        matrix = sum(matrices[1:], matrices[0])
        if self._blackbody:
            own = np.pad(own, [(0, 0), (0, self._unlit)], constant_values=1)
            matrix = matrix * own[:, :, None] * own[:, None]
        if self._features:
            mean = np.hstack([mean, value_at(self._features.mean, primary)])
        return passbands.summarised(mean), matrix

    def _bodies_share(self, sources: Sources, mags: Array) -> Array:
        """Of the light in each band, where their own absolute magnitudes are these and a disc gives the rest."""
        if self._blackbody is None:
            return np.ones(mags.shape[1])
        disk, radius = self._blackbody(np.log(sources.values.disk_t_eff)), sources.values.disk_radius[:, None]
        return 1 / (1 + radius**2 * np.exp((mags - disk) / MAG_PER_LN))

    def skews(self, sources: Sources) -> Array:
        """What each unit of the scatter's scale adds to the mean, (n, rows)."""
        passbands, primary = self._member.passbands, sources.bodies[0]
        skew = value_at(passbands.skew, primary) if passbands.skew else np.zeros((len(primary.mass), 1))
        if self._blackbody:
            own = self._bodies_share(sources, passbands.magnitudes(self._tables, primary)[0])
            return skew * np.pad(own, [(0, 0), (0, self._unlit)])
        return skew * passbands.summarised(np.r_[np.ones(len(self._tables)), np.zeros(self._unlit)])

    def _weighted(self, share: Array, is_primary: bool) -> Array | float:
        """Each body's scatter counts by the root of its share of the light."""
        if not self._member.is_pair:
            return 1.0
        summaries, detections = self._member.passbands.summaries, len(self._member.data.detections)
        if summaries.others.size:
            mean = share[:, :detections].mean(axis=1, keepdims=True)
            share = np.hstack([np.repeat(mean, len(summaries), axis=1), share[:, detections:]])
        share = np.pad(share, [(0, 0), (0, self._unlit)], constant_values=float(is_primary))
        return np.sqrt(share[:, :, None] * share[:, None])

    def _scatter_of(self, bodies: Photospheres, errors: Array) -> Array:
        if self._covariance is not None:
            return covariance_at(self._covariance, bodies)
        # A band that is wanted again, past the data's, has the same error as it had there.
        bands, count = [band for band, _ in self._tables], len(self._member.passbands.tables)
        first = np.array([row if row < count else bands.index(band) for row, band in enumerate(bands)])
        return errors[:, :, None] * errors[:, None] * (first[:, None] == first)


def given_detections(
    member: Member, mean: Array, skews: Array, matrix: Array, mixture: Array, generator: np.random.Generator
) -> tuple[Array, Array, Array]:
    """A draw of the scatter's scale, and at that scale the mean and covariance of the rows after the detections."""
    count, (scales, ln_weights) = len(member.passbands.noise), mixture
    whitening = np.linalg.inv(np.linalg.cholesky(member.passbands.noise))
    variances, directions = np.linalg.eigh(whitening @ matrix[:, :count, :count] @ whitening.T)
    turn = whitening.T @ directions
    means = mean[:, None] + (scales - 1)[:, None] * skews[:, None]
    misses, totals = means[..., :count] @ turn, 1 + scales[:, None] * np.maximum(variances, 0)[:, None]
    chances = ln_weights - 0.5 * np.sum(misses**2 / totals + np.log(totals), axis=-1)
    chosen = np.argmax(chances + generator.gumbel(size=chances.shape), axis=1)
    scale, own = scales[chosen][:, None, None], (np.arange(len(mean)), chosen, None)
    crossed = scale * matrix[:, count:, :count] @ turn
    gain = crossed / totals[own]
    covariance = scale * matrix[:, count:, count:] - gain @ crossed.swapaxes(1, 2)
    return scale.ravel(), means[own][:, 0, count:] - np.sum(gain * misses[own], axis=-1), covariance


def _given_faint_bands(member: Member, mean: Array, covariance: Array, generator: np.random.Generator) -> Array:
    """A draw of the rows after the faint bands."""
    count, root = len(member.data.faint), np.linalg.cholesky(covariance + 1e-8 * np.eye(mean.shape[1]))
    deviates = generator.standard_normal(mean.shape)
    if count:
        tries = generator.standard_normal((_TRIES, count))
        flux = np.exp(np.minimum((mean[:, :count, None] + root[:, :count, :count] @ tries.T) / -MAG_PER_LN, 30))
        chances = -0.5 * np.sum((flux - [[point.signal] for point in member.data.faint]) ** 2, axis=1)
        deviates[:, :count] = tries[np.argmax(chances + generator.gumbel(size=chances.shape), axis=1)]
    return (mean + np.vecdot(root, deviates[:, None]))[:, count:]


def drawn_magnitudes(
    member: Member,
    samples: Mapping[str, Array],
    bands: Sequence[BandLike],
    generator: np.random.Generator,
    *,
    white: bool = True,
    is_same_model: bool = True,
    saturate: bool = True,
) -> tuple[Array, Array]:
    """Apparent magnitudes, (n, bands), which are NaN outside a band's range; and the scale of the scatter, (n,).

    ``white`` adds the scatter of ``model_error``, as a measurement would. ``saturate`` keeps molecular bands out
    of emission, which the data's own bands have no need of.
    """
    count, measured = len(samples["age"]), len(member.passbands.noise) + len(member.data.faint)
    mags, scales = np.empty((count, len(bands))), np.empty(count)
    depths = member.passbands.atmosphere.depths if member.passbands.atmosphere and saturate else None
    for first in range(0, len(bands), _BANDS_AT_ONCE):
        columns = slice(first, first + _BANDS_AT_ONCE)
        expectation, rows = Expectation(member, bands[columns], depths), measured + len(bands[columns])
        mixture = expectation.scatter.mixture if expectation.scatter else np.array([[1.0], [0.0]])
        size = max(_NUMBERS_AT_ONCE // (rows**2 + _TRIES * len(member.data.faint)), 1)
        for part in (slice(at, at + size) for at in range(0, count, size)):
            sources = Sources.of(member, some_of(samples, part), is_same_model)
            mean, matrix = expectation.at(sources)
            scattered = range(rows if white else measured)
            matrix[:, scattered, scattered] += sources.values.model_error[:, None] ** 2
            # A body of an earlier model may have no light in a band that was detected.
            unseen = np.any(mean[:, : len(member.passbands.noise)] > 40, axis=1, keepdims=True)
            unknown = (mean[:, measured:rows] == NO_LIGHT) | unseen
            mean_depths = mean[:, rows:]
            scales[part], mean, matrix = given_detections(
                member, mean, expectation.skews(sources), matrix, mixture, generator
            )
            drawn, faint = _given_faint_bands(member, mean, matrix, generator), len(member.data.faint)
            if depths:
                drawn = without_emission(drawn, matrix[:, faint:, faint:], mean_depths)
            mags[part, columns] = np.where(unknown, np.nan, drawn)
    return mags, scales


def at_temperatures(sources: Sources, ln_t: Array) -> Sources:
    """With the primaries at these temperatures instead, and no secondaries."""
    return replace(sources, bodies=[replace(sources.bodies[0], ln_t=ln_t)])
