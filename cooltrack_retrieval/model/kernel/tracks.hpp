// The cooling tracks of isolated planets, and how starlight slows them.
//
// u is the time since the highest entropy, and the tables' "clock" is ln(u + clock_offset).
// A planet that is born with entropy S0 starts at u0, the time that its track takes to cool to S0.
#pragma once

#include <optional>

#include "spline.hpp"

namespace cooltrack {

// One track's first and last clock, and the scatter of its surrogates of ln S and ln tau.
struct TrackLimits {
    Range clocks;
    double ln_entropy_error, ln_tau_error;
};

struct Tracks {
    Spline state;   // (ln M, clock) -> ln T, ln R, and the surrogate's errors in log L and ln R
    Spline limits;  // four lanes for each mass node, as in TrackLimits
    std::vector<double> ln_mass_nodes;
    double clock_offset;

    Tracks(Spline state_table, Spline limits_table, std::vector<double> nodes, double clock_offset)
        : state(std::move(state_table)),
          limits(std::move(limits_table)),
          ln_mass_nodes(std::move(nodes)),
          clock_offset(clock_offset) {
        require(state.has_shape(2, 4), "the table of the tracks has the wrong shape");
        require(ln_mass_nodes.size() >= 2 && limits.has_shape(0, 4 * int(ln_mass_nodes.size())),
                "the limits of the tracks do not match their masses");
    }

    double clock(double u) const { return log(u + clock_offset); }
    double ln_t(double ln_mass, double clock, const Axes& axes) const { return state(ln_mass, clock, axes)[0]; }

    // Linear between the mass nodes.
    TrackLimits limits_at(double ln_mass, const Axes& axes) const {
        const auto above = std::lower_bound(ln_mass_nodes.begin() + 1, ln_mass_nodes.end() - 1, ln_mass);
        const int node = int(above - ln_mass_nodes.begin()) - 1;
        // A mass may lie a rounding error past an end node.
        const double share = Range{0, 1}.clamp(Range{above[-1], above[0]}.fraction(ln_mass));
        const FourDoubles values = (1 - share) * limits.at(NO_CELL, NO_CELL, axes, 4 * node) +
                                   share * limits.at(NO_CELL, NO_CELL, axes, 4 * node + 4);
        return {{values[0], values[1]}, values[2], values[3]};
    }
};

// Starlight is absorbed at depth only while T_int >= 0.6 T_irr, which bounds its share (T_irr / T_eff)^4 ...
constexpr double MAX_STARLIGHT_SHARE = 1 / (1 + 0.6 * 0.6 * 0.6 * 0.6);
// ... and only on a track that starts well above T_irr, as nothing is known before its first point.
constexpr double MAX_FIRST_STARLIGHT_SHARE = 0.2;
// On the consensus, starlight of up to this many times the isolated planet's temperature reaches the interior.
// The rest is given back from above it, so an old planet goes on cooling under a warm skin.
constexpr double DEEPEST_STARLIGHT = 1.25;
// Both tables of the lag run from 0 to this in their measure of the irradiation's strength.
constexpr double MAX_STRENGTH = 2.4;

// An irradiated planet passes through the states of an isolated one, more slowly by T_eff^4 / T_int^4.
class Irradiation {
  public:
    struct Time {
        Status status;
        double u;
    };

    // lag: (ln M, clock) -> a spline in the strength, of ln(irradiated time / isolated time) / strength
    // lead: the same, at the clock of the irradiated time
    Irradiation(Spline lag_table, Spline lead_table) : lag(std::move(lag_table)), lead(std::move(lead_table)) {
        require(lag.has_shape(2, 4) && lead.has_shape(2, lag.lanes), "the tables of irradiation do not match");
        strengths = Knots({0, MAX_STRENGTH}, lag.lanes);
    }

    // The part of T_irr that reaches the interior. The first two bounds are those within which the lag is tabulated.
    static double absorbed(const Tracks& tracks, double ln_mass, const Axes& axes, double u0, double age,
                           double t_irr) {
        const auto t_at = [&](double u) {
            return exp(tracks.ln_t(ln_mass, tracks.state.y.clamp(tracks.clock(u)), axes));
        };
        return min({t_irr, 0.999 * sqrt(sqrt(MAX_FIRST_STARLIGHT_SHARE)) * t_at(0),
                    0.999 * sqrt(sqrt(MAX_STARLIGHT_SHARE)) * t_at(u0), DEEPEST_STARLIGHT * t_at(u0 + age)});
    }

    // The u of the isolated planet with the same structure. If `is_bounded`, t_irr has been through `absorbed`.
    Time isolated_time(const Tracks& tracks, double ln_mass, const Axes& axes, double u0, double age, double t_irr,
                       bool is_bounded) const {
        const Range span = tracks.state.y;
        const auto clock_at = [&](double u) { return max(tracks.clock(u), span.low); };
        const auto share_at = [&](double clock) {
            return square(square(t_irr * exp(-tracks.ln_t(ln_mass, clock, axes))));
        };
        const auto ratio = [&](const Spline& table, double clock, double strength) {
            const Cell in_strength = strengths.locate(strength);
            return exp(strength *
                       table.across_lanes(table.x.locate(ln_mass), table.y.locate(clock), in_strength, axes));
        };

        if (share_at(span.low) > MAX_FIRST_STARLIGHT_SHARE) return {Status::IRRADIATION, 0};
        double elapsed = age;
        if (u0 > 0) {
            const double clock = clock_at(u0);
            if (clock > span.high) return {Status::OLD, 0};
            const double share = share_at(clock);
            if (share > MAX_STARLIGHT_SHARE) return {Status::IRRADIATION, 0};
            elapsed += u0 * ratio(lag, clock, -std::log1p(-share));
        }
        const double clock = clock_at(elapsed);
        if (clock > span.high) return {Status::OLD, 0};
        const double strength = std::log1p(share_at(clock));
        if (strength > MAX_STRENGTH) return {Status::IRRADIATION, 0};
        const double u = elapsed / ratio(lead, clock, strength);
        if (!is_bounded && share_at(clock_at(u)) > MAX_STARLIGHT_SHARE) return {Status::IRRADIATION, 0};
        return {Status::VALID, u};
    }

  private:
    Spline lag, lead;
    Knots strengths;
};

}  // namespace cooltrack
