// ln L of one datum, given a model value that is itself uncertain.
#pragma once

#include "constants.hpp"
#include "vectors.hpp"

namespace cooltrack {

template <class T>
struct Normal {
    T mean, variance;
};

// ln L, its slope in the model's mean value, and its curvature there with the sign reversed.
template <class T>
struct Term {
    T ln_like, pull, precision;
};

// The errors of a model's surrogate in log L and in ln R, each in units of its standard deviation.
// They move all the data together, so each datum that is weighed tells the later ones something of them.
template <class T>
struct SurrogateErrors {
    T luminosity = 0, radius = 0;
    T luminosity_variance = 1, covariance = 0, radius_variance = 1;

    // What they add to a value that each of them moves by so much.
    ALWAYS_INLINE Normal<T> effect(T by_luminosity, T by_radius) const {
        const T variance = by_luminosity * (by_luminosity * luminosity_variance + 2 * by_radius * covariance) +
                           by_radius * by_radius * radius_variance;
        return {by_luminosity * luminosity + by_radius * radius, max(variance, T(0))};
    }

    // A Kalman update, by a datum on such a value.
    ALWAYS_INLINE void update(T by_luminosity, T by_radius, const Term<T>& term) {
        const T with_luminosity = by_luminosity * luminosity_variance + by_radius * covariance;
        const T with_radius = by_luminosity * covariance + by_radius * radius_variance;
        luminosity += with_luminosity * term.pull;
        radius += with_radius * term.pull;
        luminosity_variance -= with_luminosity * with_luminosity * term.precision;
        covariance -= with_luminosity * with_radius * term.precision;
        radius_variance -= with_radius * with_radius * term.precision;
    }
};

// A flux that is measured as `signal` +- 1, where the model's ln flux is normal. Less its constant,
//
//     L = integral of exp(-(e^x - signal)^2 / 2) Normal(x; ln_flux) dx.
//
// A normal scatter in flux would be simpler, but would never exclude a model, however bright.
template <class T>
Term<T> flux_term(Normal<T> ln_flux, double signal) {
    // The positive half of the 14-point Gauss-Legendre rule.
    constexpr double NODES[] = {0.10805494870734367, 0.31911236892788974, 0.5152486363581541, 0.6872929048116855,
                                0.827201315069765,   0.9284348836635735,  0.9862838086968123};
    constexpr double WEIGHTS[] = {0.21526385346315766, 0.20519846372129555, 0.18553839747793763, 0.1572031671581934,
                                  0.12151857068790296, 0.0801580871597603,  0.035119460331752374};
    const T mean = ln_flux.mean;
    if (largest(mean) < -40) return {-0.5 * signal * signal, 0, 0};
    const T variance = max(ln_flux.variance, T(1e-8)), stiffness = 1 / variance, sigma = sqrt(variance);

    // Newton's method finds the integrand's peak from the bright side, where the slope is convex.
    const T brightest = 0.5 * log(max(mean, T(1)) * stiffness + 1) + log(max(signal, 0.0) + 2);
    T peak = min(max(mean, T(log(max(signal, 1e-300)))), brightest), curvature = stiffness;
    for (int iteration = 0; iteration < 50; iteration++) {
        const T flux = exp(peak);
        curvature = stiffness + max(flux * (2 * flux - signal), T(0));
        const T step = (flux * (flux - signal) + (peak - mean) * stiffness) / curvature;
        peak -= step;
        if (largest(step * step * curvature) < 1e-8) break;
    }

    // Each side of the peak has a rule of its own, which reaches to where the integrand has fallen by e^18.
    const T offset = peak - mean, height = square(exp(peak) - signal) + offset * offset * stiffness;
    const T width = 6 / sqrt(curvature), slope = max(-offset * stiffness, T(1e-9));
    const T left = min(6 * sigma + max(offset, T(0)), width + 18 / slope);
    const T right = min(width, log(signal + sqrt(height + 36)) - peak);
    T total = 0, first = 0, second = 0;
    for (const T& reach : {-left, right})
        for (int node = 0; node < 14; node++) {
            const T step = reach * (0.5 + (node % 2 ? 0.5 : -0.5) * NODES[node / 2]);
            const T squares = square(exp(peak + step) - signal) + square(offset + step) * stiffness;
            const T weight = abs(reach) * WEIGHTS[node / 2] * exp(0.5 * (height - squares));
            total += weight, first += weight * step, second += weight * step * step;
        }
    const T shift = first / total;
    return {log(0.5 * total / sigma) - 0.5 * height - LN_ROOT_TWO_PI, (offset + shift) * stiffness,
            (1 - (second / total - shift * shift) * stiffness) * stiffness};
}

inline double normal_cdf(double z) { return 0.5 * std::erfc(-z / sqrt(2.0)); }

inline double ln_normal_cdf(double z) {
    if (z > -30) return log(normal_cdf(z));
    return -0.5 * z * z - log(-z) - LN_ROOT_TWO_PI + std::log1p(-1 / (z * z));
}

// The form of a datum on log L, radius or T_eff. Stored results hold these numbers.
enum class DatumForm { ABSENT, MEASURED, BOUNDED, UNDETECTED };

// A measurement is at `low`, with the errors `below` and `above`. A bounded datum has those as the widths of its
// shoulders. A non-detection of log L has its noise at `high`.
struct Datum {
    DatumForm form = DatumForm::ABSENT;
    double low = 0, high = 0, below = 0, above = 0;

    // A split normal, less its constant.
    Term<double> measured(Normal<double> model) const {
        const double lower = square(below) + model.variance, upper = square(above) + model.variance;
        const double miss = low - model.mean, weight = 1 / (miss > 0 ? lower : upper);
        return {-0.5 * miss * miss * weight - log(0.5 * (sqrt(lower) + sqrt(upper))), miss * weight, weight};
    }

    double undetected(Normal<double> model) const {
        return flux_term<double>({(model.mean - high) * LN10, model.variance * LN10 * LN10}, 0).ln_like;
    }

    // A range of height 1 with half-normal shoulders, convolved with the model's normal, which keeps its area.
    double bounded(Normal<double> model) const {
        const double sigma = sqrt(model.variance + 1e-12), under = low - model.mean, over = model.mean - high;
        const auto shoulder = [&](double outside, double width) {
            if (width == 0) return -INF;
            const double both = sqrt(width * width + sigma * sigma);
            return log(width / both) - 0.5 * square(outside / both) + ln_normal_cdf(outside * width / (sigma * both));
        };
        const double near = ln_normal_cdf(-max(under, over) / sigma), far = ln_normal_cdf(min(under, over) / sigma);
        const double flat = near + std::log1p(-exp(far - near)), lower = shoulder(under, below),
                     upper = shoulder(over, above);
        const double top = max({flat, lower, upper});
        return top + log(exp(flat - top) + exp(lower - top) + exp(upper - top));
    }
};

}  // namespace cooltrack
