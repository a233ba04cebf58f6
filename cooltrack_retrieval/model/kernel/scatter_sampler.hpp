// Draws the deviates z of the scatter, given a body and its data, so that the exact spectrum fits every datum.
//
// The method is randomise-then-optimise (Bardsley et al. 2014). The unknowns t are z and one deviate of white scatter
// for each row, and have the prior Normal(0, s I) at a scale s of the Student t. The residuals r(t) have the noise
// covariance N, and near their best fit the slopes J. With a prior draw t0 and a noise draw n, a try solves
//
//     t = t0 + s J^T p,        N p + r(t) = n
//
// for p by Newton's method. If r were linear, t would be an exact draw. It is not, so each try has a weight, and one
// of several is kept in proportion. The mean weight is an unbiased estimate of the exact likelihood.
#pragma once

#include <numeric>
#include <random>
#include <utility>

#include "linear_algebra.hpp"
#include "photometry.hpp"

namespace cooltrack {

// The standard fixes the output of its generators but not of its distributions, so those are written out here.
class Random {
  public:
    explicit Random(std::uint64_t seed) : generator(seed) {}

    double uniform() { return (double(generator() >> 11) + 0.5) * 0x1p-53; }

    // By Marsaglia's polar method, which gives two at a time.
    double normal() {
        if (std::exchange(has_spare, false)) return spare;
        double x, y, radius;
        do {
            x = 2 * uniform() - 1, y = 2 * uniform() - 1, radius = x * x + y * y;
        } while (radius >= 1);
        const double factor = sqrt(-2 * log(radius) / radius);
        spare = y * factor, has_spare = true;
        return x * factor;
    }

    // For a shape of 1 or more (Marsaglia & Tsang 2000).
    double gamma(double shape) {
        const double d = shape - 1 / 3.;
        while (true) {
            const double x = normal(), root = 1 + x / sqrt(9 * d), v = root * root * root;
            if (v > 0 && !(log(uniform()) >= 0.5 * x * x + d - d * v + d * log(v))) return d * v;
        }
    }

  private:
    std::mt19937_64 generator;
    double spare = 0;
    bool has_spare = false;
};

class ScatterSampler {
  public:
    struct Draw {
        std::vector<double> z;
        double scale = 1;
        double log_likelihood = -INF;  // the estimate, less the constant of the data
        bool fits = false;             // if not, no try was valid, and z is the one that came closest to the data
    };

    explicit ScatterSampler(const Photometry& photometry)
        : photometry(photometry),
          scatter(*photometry.light.scatter),
          light(photometry.light),
          rows(photometry.data_rows()),
          normal_rows(photometry.normal_rows()),
          modes(scatter.modes),
          unknowns(modes + rows),
          channels(scatter.padded_channels),
          noise(rows, rows),
          noise_root(rows, rows),
          slopes(rows, unknowns),
          gram(rows, rows),
          along(max(modes, rows), photometry.light.band_count()),
          total(rows),
          jacobian(rows) {
        for (auto* vector : {&mags, &stretches, &scratch, &body_slopes})
            *vector = Padded<double>(photometry.light.band_count());
        for (auto* vector : {&misses, &gains, &factors, &targets, &pull, &step, &drawn_noise})
            *vector = Padded<double>(rows);
        for (auto* vector : {&point, &prior}) *vector = Padded<double>(unknowns);
        for (auto& own : shapes) own = Padded<float>(size_t(rows + 1) * channels);
        shape = Padded<float>(channels), amounts = Padded<float>(rows + 1);

        for (int i = 0; i < rows; i++)
            for (int j = 0; j < rows; j++)
                noise[i][j] = max(i, j) < normal_rows ? photometry.noise[size_t(i) * normal_rows + j] : i == j;
        noise_root = noise;
        cholesky([&](int i) { return noise_root[i]; }, rows, [](int) { return 1e-300; });
        for (int i = 0; i < rows; i++) ln_noise_determinant += 2 * log(noise_root[i][i]);
    }

    Draw draw(const Source& source, int tries, std::uint64_t seed) {
        constexpr int MOST_ROUNDS = 4;
        Random random(seed);
        Draw kept{std::vector<double>(modes)};
        light.move_to(source);
        white = source.model_error, least_squares = INF;
        kept.fits = light.body_count == 0;  // a dark body has no spectrum to draw
        if (kept.fits || !photometry.can_weigh(source, light.bands) || !aim()) return kept;

        double ln_total = -INF;
        for (int round = 1; round <= MOST_ROUNDS && !kept.fits; round++) {
            for (int attempt = 0; attempt < tries; attempt++) {
                const double ln_weight = try_once(random), chance = random.uniform();
                if (ln_weight == -INF) continue;
                ln_total = ln_add_exp(ln_total, ln_weight), kept.fits = true;
                if (log(chance) <= ln_weight - ln_total) keep_point(kept);
            }
            if (round == 1) kept.log_likelihood = ln_total - log(tries);
        }
        return kept.fits || least_squares == INF ? kept : closest;
    }

  private:
    const Photometry& photometry;
    const Scatter& scatter;
    ExactLight light;
    int rows, normal_rows, modes, unknowns, channels;
    Matrix noise, noise_root;
    double ln_noise_determinant = 0, white = 0;

    // The linear model that aims the tries: r(t) = factors * (slopes . t) - targets, where the slopes are in mag.
    Matrix slopes, gram;  // gram = slopes . slopes^T
    Padded<double> factors, targets;
    double scale_shape = 1, scale_rate = 1;  // of the inverse gamma from which s is proposed

    // The current try. A row's miss is its r, and its gain is the derivative of r in the magnitude.
    double scale = 1;
    Padded<double> point, prior, drawn_noise, pull, step, mags, misses, gains, stretches;
    Padded<float> shapes[2];  // for each body: the shape of each row's slopes, and then that of the prior draw
    Matrix along;             // the slopes of the rows along each of some shapes
    Solver total, jacobian;
    Padded<double> scratch, body_slopes;
    Padded<float> shape, amounts;

    // Of all the spectra that were computed for this body, the one that came closest to the data.
    Draw closest;
    double least_squares = INF;

    void keep_point(Draw& draw) const { draw.z.assign(point.data(), point.data() + modes), draw.scale = scale; }
    double signal(int row) const { return photometry.data[photometry.band_of(row)].signal; }
    float* shape_of(int body, int index) { return shapes[body].data() + size_t(index) * channels; }

    // Sets the mags, misses and gains of the rows, from the light as it is now and the white scatter of `point`.
    void compare_with_data() {
        for (int band = 0; band < int(photometry.data.size()); band++) {
            const double residual = light.bands.mags[band] - photometry.data[band].mag;
            stretches[band] = band < photometry.detection_count ? photometry.stretch(band, residual, white * white) : 1;
            mags[band] = residual * stretches[band];
        }
        photometry.to_rows(mags.data(), scratch.data());
        double squares = 0;
        for (int row = 0; row < rows; row++) {
            mags[row] += white * point[modes + row];
            misses[row] = mags[row], gains[row] = 1;
            if (row >= normal_rows) {
                const double flux = exp(min(-mags[row] / MAG_PER_LN, 30.0));
                misses[row] = flux - signal(row), gains[row] = -flux / MAG_PER_LN;
            }
            squares += square(misses[row]) / noise[row][row];
        }
        if (squares < least_squares) least_squares = squares, keep_point(closest);
    }

    // Writes the slopes of the rows, in mag, as one body's shape moves along `direction`.
    void slopes_along(int body, const float* direction, double* out) {
        light.spectra[body].slopes(direction, out);
        for (int band = 0; band < int(photometry.data.size()); band++) {
            const double share = light.bands.primary_shares[band];
            out[band] *= stretches[band] * light.bands.body_shares[band] * (body ? 1 - share : share);
        }
        photometry.to_rows(out, scratch.data());
    }

    // Sets `slopes` and `gram` at `point`.
    void linearise() {
        light.set_deviates(point.data());
        compare_with_data();
        for (int row = 0; row < rows; row++) std::fill_n(slopes[row], unknowns, 0.0), slopes[row][modes + row] = white;
        std::vector<double> of_row(modes);
        for (int body = 0; body < light.body_count; body++) {
            for (int mode = 0; mode < modes; mode++) slopes_along(body, scatter.mode(mode), along[mode]);
            for (int row = 0; row < rows; row++) {
                for (int mode = 0; mode < modes; mode++) of_row[mode] = along[mode][row];
                light.spectra[body].to_deviates(of_row.data());
                for (int mode = 0; mode < modes; mode++) slopes[row][mode] += of_row[mode];
            }
        }
        for (int i = 0; i < rows; i++)
            for (int j = 0; j <= i; j++) gram[i][j] = gram[j][i] = dot(slopes[i], slopes[j], slopes.stride);
    }

    // total = N + s J J^T
    void factorise_total() {
        for (int i = 0; i < rows; i++)
            for (int j = 0; j < rows; j++)
                total.matrix[i][j] = noise[i][j] + scale * factors[i] * gram[i][j] * factors[j];
        total.factorise();
    }

    // point = prior + s J^T pull
    void move_point() {
        std::copy_n(prior.data(), unknowns, point.data());
        for (int row = 0; row < rows; row++) {
            const double amount = scale * factors[row] * pull[row], *direction = slopes[row];
            for (int i = 0; i < unknowns; i++) point[i] += amount * direction[i];
        }
    }

    // How many directions of t the data fix: the trace of I - total^-1 N.
    double fixed_directions() {
        double count = rows;
        for (int j = 0; j < rows; j++) {
            std::copy_n(noise[j], rows, step.data());
            total.solve(step.data());
            count -= step[j];
        }
        return max(count, 0.0);
    }

    // Gauss-Newton steps towards the likeliest t, which need not converge. Returns whether they stayed finite.
    bool aim() {
        constexpr int MOST_ROUNDS = 4, FLUX_STEPS = 4;
        constexpr double NEAR_ENOUGH = 0.1;  // mag, by which the last linear model missed
        std::fill_n(prior.data(), unknowns, 0.0), std::fill_n(point.data(), unknowns, 0.0);
        std::vector<double> offsets(rows);
        double fixed = 0, length = 0;
        scale = 1;
        for (int round = 0; round < MOST_ROUNDS; round++) {
            std::vector<double> expected(rows);
            for (int row = 0; round > 0 && row < rows; row++)
                expected[row] = offsets[row] + slopes.row_times(row, point);
            linearise();
            double worst = round > 0 ? 0 : INF;
            for (int row = 0; row < rows; row++) {
                offsets[row] = mags[row] - slopes.row_times(row, point);
                worst = max(worst, abs(gains[row] * (mags[row] - expected[row])));
            }
            // A flux is exponential in the magnitude, which these steps follow without a new spectrum.
            for (int iteration = 0; iteration < FLUX_STEPS; iteration++) {
                for (int row = 0; row < rows; row++) {
                    factors[row] = 1, targets[row] = -offsets[row];
                    if (row < normal_rows) continue;
                    const double ln_flux = -(offsets[row] + slopes.row_times(row, point)) / MAG_PER_LN;
                    const double ln_near = Range{-14, log(max(signal(row), 0.0) + 3)}.clamp(ln_flux),
                                 near = exp(ln_near);
                    factors[row] = -near / MAG_PER_LN;
                    targets[row] = signal(row) - near + near * (ln_near + offsets[row] / MAG_PER_LN);
                }
                factorise_total();
                if (iteration == 0 || (iteration == FLUX_STEPS - 1 && rows > normal_rows)) fixed = fixed_directions();
                std::copy_n(targets.data(), rows, pull.data());
                total.solve(pull.data());
                move_point();
                length = dot(point.data(), point.data(), slopes.stride);
                scale = (scatter.freedom + length) / (scatter.freedom + fixed);
            }
            if (worst < NEAR_ENOUGH) break;
        }
        // With halves in place of 0.4, this would be the posterior of s for precise data and a linear model.
        scale_shape = max(0.4 * (scatter.freedom + fixed), 1.0), scale_rate = 0.4 * (scatter.freedom + length);
        for (int body = 0; body < light.body_count; body++)
            for (int row = 0; row < rows; row++) light.spectra[body].shape_of(slopes[row], shape_of(body, row));
        return std::isfinite(scale_shape + scale_rate);
    }

    // Sets the light and the misses at the current `pull`, and `jacobian` to the derivative of N p + r(t) in p.
    void evaluate() {
        move_point();
        for (int row = 0; row < rows; row++) amounts[row] = float(scale * factors[row] * pull[row]);
        amounts[rows] = 1;
        for (int body = 0; body < light.body_count; body++) {
            combine_rows(amounts.data(), rows + 1, [&](int k) { return shape_of(body, k); }, channels, shape.data());
            light.spectra[body].set_shape(shape.data());
        }
        light.add_up();
        compare_with_data();
        for (int j = 0; j < rows; j++) {
            slopes_along(0, shape_of(0, j), along[j]);
            if (light.body_count > 1) {
                slopes_along(1, shape_of(1, j), body_slopes.data());
                for (int i = 0; i < rows; i++) along[j][i] += body_slopes[i];
            }
            along[j][j] += white * white;
            for (int i = 0; i < rows; i++)
                jacobian.matrix[i][j] = noise[i][j] + gains[i] * along[j][i] * scale * factors[j];
        }
        jacobian.factorise();
    }

    static double ln_inverse_gamma(double x, double shape, double rate) {
        return shape * log(rate / x) - log(std::tgamma(min(shape, 170.0))) - log(x) - rate / x;
    }

    // Returns ln of the try's weight, which is -inf if it failed or is not allowed.
    double try_once(Random& random) {
        constexpr int MOST_STEPS = 12;
        constexpr double TOLERANCE = 0.03, LONGEST_STEP = 1.6;  // in units of the noise, and in mag
        scale = scale_rate / random.gamma(scale_shape);
        factorise_total();
        for (int i = 0; i < unknowns; i++) prior[i] = sqrt(scale) * random.normal();
        for (int i = 0; i < rows; i++) {
            step[i] = random.normal();
            drawn_noise[i] = std::inner_product(noise_root[i], noise_root[i] + i + 1, step.data(), 0.0);
            pull[i] = targets[i] + drawn_noise[i] - factors[i] * slopes.row_times(i, prior);
        }
        total.solve(pull.data());
        for (int body = 0; body < light.body_count; body++)
            light.spectra[body].shape_of(prior.data(), shape_of(body, rows));

        for (int iteration = 0; iteration < MOST_STEPS; iteration++) {
            evaluate();
            bool is_solved = true;
            for (int i = 0; i < rows; i++) {
                step[i] = drawn_noise[i] - misses[i] - noise.row_times(i, pull);
                is_solved &= square(step[i]) < square(TOLERANCE) * noise[i][i];
            }
            if (is_solved) return light.is_allowed() ? ln_weight() : -INF;
            if (iteration == MOST_STEPS - 1) break;
            jacobian.solve(step.data());
            double longest = LONGEST_STEP;
            for (int i = 0; i < rows; i++) {
                double moved = 0;
                for (int j = 0; j < rows; j++) moved += along[j][i] * scale * factors[j] * step[j];
                longest = max(longest, abs(moved));
            }
            for (int i = 0; i < rows; i++) pull[i] += step[i] * (LONGEST_STEP / longest);
        }
        return -INF;
    }

    // The posterior's density over that of the try. With m = r(t) - J t, it is
    //     exp(-m^T total^-1 m / 2) sqrt(det total) / det jacobian, times the prior of s over its proposal.
    double ln_weight() {
        if (!jacobian.is_positive) return -INF;
        for (int i = 0; i < rows; i++) step[i] = scratch[i] = misses[i] - factors[i] * slopes.row_times(i, point);
        total.solve(step.data());
        const double form = std::inner_product(step.data(), step.data() + rows, scratch.data(), 0.0);
        // Where the map from noise to draws nearly folds, the weight would have no bound.
        const double ln_jacobian = max(jacobian.ln_determinant, ln_noise_determinant - 1);
        const double half = 0.5 * scatter.freedom;
        const double found = 0.5 * (total.ln_determinant - form) - ln_jacobian + ln_inverse_gamma(scale, half, half) -
                             ln_inverse_gamma(scale, scale_shape, scale_rate);
        return found < INF ? found : -INF;
    }
};

}  // namespace cooltrack
