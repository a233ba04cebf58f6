// The one function that gives a companion's light: its bodies, their scatter, a disc, dust and distance.
#pragma once

#include <memory>

#include "scatter.hpp"

namespace cooltrack {

// All that decides a companion's magnitudes, but for the deviates of the scatter.
struct Source {
    Photosphere primary = NO_BODY, secondary = NO_BODY;
    double grey = 0;  // in mag, on the bodies' light
    double disk_t_eff = 0, disk_radius = 0;
    double modulus = 0, a_v = 0;
    double model_error = 0;                // the white scatter, in mag
    const double* calibrations = nullptr;  // what each spectrum's calibration adds, in mag
};

// How one band is observed.
struct View {
    bool is_apparent;
    double extinction;  // A / A_V
    int calibration;    // the index of its spectrum, or -1
    bool primary_only;
};

// Adds the flux of a further source to a magnitude, and returns the share of the light that the first still has.
inline double add_source(double& mag, double other_mag) {
    const double share = 1 / (1 + exp((mag - other_mag) * (1 / MAG_PER_LN)));
    mag += MAG_PER_LN * log(share);
    return share;
}

// A companion's light in each band, and the parts that it is made of.
struct BandLight {
    Padded<double> primary, secondary;  // mean absolute magnitudes and their errors, side by side
    Padded<double> disk;
    Padded<double> mags, errors;
    Padded<double> primary_shares;  // of the two bodies' light
    Padded<double> body_shares;     // of that and the disc's

    void make_room(int bands) {
        for (auto* numbers : {&primary, &secondary, &disk, &mags, &errors, &primary_shares, &body_shares})
            numbers->make_room(2 * bands);
    }
};

class Light {
  public:
    Atmosphere atmosphere;
    std::vector<View> views;
    std::optional<Spline> blackbody;         // (ln T) -> each band's magnitude at 1 R_J; absent if there is no disc
    std::shared_ptr<const Scatter> scatter;  // needed only for exact spectra
    std::vector<ChannelWeights> filters;     // on the scatter's channels

    int band_count() const { return int(views.size()); }

    int calibration_count() const {
        int count = 0;
        for (const View& view : views) count = max(count, view.calibration + 1);
        return count;
    }

    void check() const {
        require(atmosphere.band_count() == band_count(), "each band needs a table");
        require(!blackbody || (blackbody->has_shape(1, 1) && blackbody->lanes == band_count()),
                "each band needs a disc");
        require(!scatter || int(filters.size()) == band_count(), "each band needs a filter");
    }

    // Looks up the mean light of each source. Returns whether the bodies have a real magnitude in every band.
    bool look_up(const Source& source, BandLight& out) const {
        bool is_complete = atmosphere.magnitudes(source.primary, out.primary.data());
        if (!source.secondary.is_dark) is_complete &= atmosphere.magnitudes(source.secondary, out.secondary.data());
        if (blackbody) {
            blackbody->all_lanes(blackbody->x.locate(log(source.disk_t_eff)), NO_CELL, {}, out.disk.data());
            const double size = -2 * MAG_PER_LN * log(source.disk_radius);
            for (int band = 0; band < band_count(); band++) out.disk[band] += size;
        }
        return is_complete;
    }

    // Sums the sources as they are observed. `departure(body, band)` is how much fainter than its mean a body is.
    template <class Function>
    void add_up(const Source& source, Function departure, BandLight& out) const {
        for (int band = 0, count = band_count(); band < count; band++) {
            const View& view = views[band];
            double mag = out.primary[2 * band] + departure(0, band), error = out.primary[2 * band + 1];
            double primary_share = 1, body_share = 1;
            if (!source.secondary.is_dark && !view.primary_only) {
                primary_share = add_source(mag, out.secondary[2 * band] + departure(1, band));
                error = sqrt(primary_share * square(error) + (1 - primary_share) * square(out.secondary[2 * band + 1]));
            }
            mag += source.grey;
            if (blackbody && !view.primary_only) body_share = add_source(mag, out.disk[band]);
            mag += source.a_v * view.extinction + (view.is_apparent ? source.modulus : 0);
            if (view.calibration >= 0) mag += source.calibrations[view.calibration];
            out.mags[band] = mag, out.errors[band] = error * body_share;
            out.primary_shares[band] = primary_share, out.body_shares[band] = body_share;
        }
    }
};

// Arrays of bodies and of sources, as Python passes them.
struct Photospheres {
    std::vector<Photosphere> all;
};

struct Sources {
    std::vector<Source> all;
    std::shared_ptr<std::vector<double>> calibrations;
    int calibration_count;

    void check(const Light& light, size_t first, size_t last) const {
        require(light.calibration_count() <= calibration_count, "each spectrum needs a calibration");
        require(first <= last && last <= all.size(), "there are not so many sources");
    }
};

// One row of an array of deviates, (rows, modes). With `redraw`, later rows stand in where it is not allowed.
struct DeviateRow {
    const double* values;
    size_t rows, row;
    bool redraw;
};

// The exact light of one source after another. Both bodies of a pair have the same deviates z.
class ExactLight {
  public:
    BandLight bands;
    std::vector<Spectrum> spectra;  // of the primary and the secondary
    int body_count = 0;             // of those that give light

    explicit ExactLight(const Light& light) : light(light) {
        bands.make_room(light.band_count());
        if (!light.scatter) return;
        for (int body = 0; body < 2; body++) spectra.emplace_back(*light.scatter, light.filters);
        shape = Padded<float>(light.scatter->padded_channels);
    }

    void move_to(const Source& to) {
        source = to;
        light.look_up(source, bands);
        body_count = !light.scatter || source.primary.is_dark ? 0 : source.secondary.is_dark ? 1 : 2;
        for (int body = 0; body < body_count; body++) spectra[body].move_to(body ? source.secondary : source.primary);
    }

    // Sets `bands` from the shapes that the spectra have now.
    void add_up() {
        light.add_up(
            source, [&](int body, int band) { return body < body_count ? spectra[body].departure(band) : 0; }, bands);
    }

    void set_deviates(const double* z) {
        for (int body = 0; body < body_count; body++) {
            spectra[body].shape_of(z, shape.data());
            spectra[body].set_shape(shape.data());
        }
        add_up();
    }

    bool is_allowed() const {
        return std::all_of(spectra.begin(), spectra.begin() + body_count,
                           [](const Spectrum& s) { return s.is_allowed(); });
    }

    // Writes the magnitudes, (count, bands), of sources that share their deviates, such as one planet at many masses.
    // They are NO_LIGHT where the primary is too cold, and NaN where a body is otherwise out of range.
    // Lone bodies that lie within `step` in ln T between two exact spectra get departures that are linear between them.
    void along_row(const Source* sources, size_t count, const DeviateRow& deviates, double step, double* out) {
        const int size = light.band_count();
        const auto write = [&](size_t i) {
            for (int band = 0; band < size; band++)
                out[i * size + band] = bands.primary[2 * band] == NO_LIGHT ? NO_LIGHT : bands.mags[band];
        };
        const auto is_near = [&](size_t i, size_t to) {
            const Source &a = sources[i], &b = sources[to];
            return light.scatter && !a.primary.is_dark && !b.primary.is_dark && a.secondary.is_dark &&
                   b.secondary.is_dark && abs(a.primary.ln_t - b.primary.ln_t) < step;
        };
        std::vector<double> before(size), after(size);
        for (size_t previous = 0, i = 0; i < count;) {
            move_to(sources[i]);
            set_allowed_deviates(deviates);
            write(i);
            std::swap(before, after);
            for (int band = 0; body_count > 0 && step > 0 && band < size; band++)
                after[band] = spectra[0].departure(band);
            for (size_t k = previous + 1; k < i; k++) {
                const double share = double(k - previous) / double(i - previous);
                light.look_up(sources[k], bands);
                light.add_up(
                    sources[k], [&](int, int band) { return before[band] + share * (after[band] - before[band]); },
                    bands);
                write(k);
            }
            previous = i++;
            while (i + 1 < count && is_near(previous, i) && is_near(previous, i + 1)) i++;
        }
    }

  private:
    const Light& light;
    Source source;
    Padded<float> shape;

    // A draw that is not allowed is replaced by that of the next row, and in the end by the mean.
    void set_allowed_deviates(const DeviateRow& deviates) {
        constexpr size_t MOST_REDRAWS = 50;
        const size_t modes = light.scatter ? light.scatter->modes : 0;
        for (size_t attempt = 0; attempt < MOST_REDRAWS; attempt++) {
            set_deviates(deviates.values + (deviates.row + attempt) % deviates.rows * modes);
            if (!deviates.redraw || is_allowed()) return;
        }
        set_deviates(std::vector<double>(modes).data());
    }
};

}  // namespace cooltrack
