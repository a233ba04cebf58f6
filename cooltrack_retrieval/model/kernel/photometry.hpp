// A companion's photometry, and its residuals from any light.
#pragma once

#include "light.hpp"

namespace cooltrack {

// One band's datum. A detection is a magnitude with normal errors. A flux is `signal` +- 1, in units of its noise,
// and its `mag` is that of the noise.
struct Observed {
    double mag;
    double variance_below, variance, variance_above;  // of a detection; the middle one is that of the mean error
    double signal;
    double ceiling;    // the absolute magnitude of a solar luminosity that is all in this band, or -inf
    bool needs_light;  // whether the primary must have a magnitude here
};

// Many detections are replaced by the few weighted sums of them that the scatter can reach. The `other` sums hold
// only noise and white scatter. All the sums are orthonormal.
struct Sums {
    int count, stride;
    Padded<double> weights;  // (detections, stride): the `count` that are kept, and then the others
    std::vector<double> other_variances;
};

// The bands are the detections, then the fluxes, and then any that a user's own term asks for, which have no datum.
// A "row" is the same, but that the sums stand in place of the detections, if there are any.
class Photometry {
  public:
    Light light;
    std::vector<Observed> data;
    int detection_count;
    std::optional<Sums> sums;
    std::vector<double> noise;  // the covariance of the rows of the detections, in mag^2

    int normal_rows() const { return sums ? sums->count : detection_count; }
    int data_rows() const { return normal_rows() + int(data.size()) - detection_count; }
    int all_rows() const { return normal_rows() + light.band_count() - detection_count; }
    int band_of(int row) const { return row + detection_count - normal_rows(); }

    void check() const {
        require(detection_count >= 0 && detection_count <= int(data.size()) && int(data.size()) <= light.band_count(),
                "each datum needs a band");
        require(noise.size() == size_t(normal_rows()) * normal_rows(), "the noise does not match the detections");
        require(!sums || sums->count + int(sums->other_variances.size()) == detection_count,
                "the sums do not match the detections");
    }

    // Whether bodies that lack some bands can still be weighed against the data.
    bool can_weigh(const Source& source, const BandLight& bands) const {
        for (int band = 0; band < light.band_count(); band++) {
            const double mag = bands.primary[2 * band];
            if (std::isnan(mag) || (mag == NO_LIGHT && (band >= int(data.size()) || data[band].needs_light)))
                return false;
            if (!source.secondary.is_dark && std::isnan(bands.secondary[2 * band])) return false;
        }
        return true;
    }

    // With unequal errors, a residual is stretched by the error on the model's side. `model_variance` is in mag^2.
    double stretch(int band, double residual, double model_variance) const {
        const Observed& own = data[band];
        const double side = residual > 0 ? own.variance_above : own.variance_below;
        return side == own.variance ? 1 : sqrt((own.variance + model_variance) / (side + model_variance));
    }

    // Turns values for the bands into values for the rows, in place. `scratch` gets the sums, and if asked the others.
    void to_rows(double* values, double* scratch, bool with_others = false) const {
        if (!sums) return;
        const int whole = detection_count / 8 * 8;
        for (int row = 0; row < (with_others ? detection_count : sums->count); row++) {
            const double* weights = sums->weights.data() + size_t(row) * sums->stride;
            scratch[row] = dot(weights, values, whole);
            for (int band = whole; band < detection_count; band++) scratch[row] += weights[band] * values[band];
        }
        std::copy_n(scratch, sums->count, values);
        std::copy(values + detection_count, values + light.band_count(), values + sums->count);
    }
};

}  // namespace cooltrack
