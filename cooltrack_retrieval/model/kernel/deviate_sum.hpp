// Sums a likelihood over the prior of the model's deviates, by adaptive importance sampling on fixed nodes.
//
// It works in z, where each deviate's prior is a standard normal. Each point has its own normal proposal, which is
// refitted after each stage of nodes until the sum has enough effective nodes.
#pragma once

#include <functional>
#include <numeric>

#include "likelihood.hpp"
#include "linear_algebra.hpp"

namespace cooltrack {

// Standard normal nodes, (stages, count, deviates). The first `from_prior` of each stage are left where they are.
struct Nodes {
    std::vector<double> values;
    int stages, count, from_prior;
};

// The masses at which a companion's deviates could put it on the thin sheet of a deuterium flash.
struct FlashingMass {
    Parameter mass;
    Range range;
};

class DeviateSum {
  public:
    // ln L at `count` whole points.
    using LogLikelihood = std::function<void(const double* points, size_t count, double* out)>;

    int ndim, given;           // the length of a whole point, and how many of its first numbers are given
    std::vector<int> columns;  // of the deviates in a whole point
    // (deviates, cells + 1): the deviates at even steps of z, from -reach to reach
    std::vector<double> quantiles;
    double reach;
    Nodes nodes, search_nodes;  // the second are many more, and mostly from the prior
    std::vector<FlashingMass> flashing_masses;
    int size = int(columns.size()), cells = size ? int(quantiles.size() / size) - 1 : 0;

    void check() const {
        require(cells > 0 && quantiles.size() % size == 0 && reach > 0, "each deviate needs its quantiles");
        require(0 <= given && given <= ndim, "the points are too long");
        for (int column : columns) require(column >= 0 && column < ndim, "a deviate is outside the vector");
        for (const FlashingMass& own : flashing_masses)
            require(own.mass.column < given, "a mass is outside the vector");
        for (const Nodes* own : {&nodes, &search_nodes})
            require(own->count > 0 && own->values.size() == size_t(own->stages) * own->count * size,
                    "the nodes do not match the deviates");
    }

    // ln of the sum at `count` points, (count, given).
    void operator()(const LogLikelihood& function, const double* x, size_t count, double* out) const {
        constexpr double RARE = 4.5;  // ln of one over the share of the prior that fits the data
        State prior{std::vector<double>(size), std::vector<double>(size_t(size) * size)};
        for (int i = 0; i < size; i++) prior.root[i * size + i] = 1;
        std::vector<State> states(count, prior);
        std::vector<size_t> all(count), again;
        std::iota(all.begin(), all.end(), 0);
        run(function, x, nodes, states, all);

        // Where only rare deviates fit, the sheet of a flash may count for more, and be too thin for so few nodes.
        for (size_t point : all) {
            const auto may_flash = [&](const FlashingMass& own) {
                return own.range.holds(own.mass(x + point * given));
            };
            State& state = states[point];
            double rarity = 0;
            for (int i = 0; i < size; i++) rarity += 0.5 * square(state.mean[i]) - log(state.root[i * size + i]);
            if (!(rarity > RARE && std::any_of(flashing_masses.begin(), flashing_masses.end(), may_flash))) continue;
            state = {state.mean, state.root, -INF, -INF, 0, true};
            again.push_back(point);
        }
        run(function, x, search_nodes, states, again);
        for (size_t point : all) out[point] = states[point].ln_sum - log(max(states[point].node_count, 1.0));
    }

  private:
    // A point's proposal, as a mean and a Cholesky root, and its running sums.
    struct State {
        std::vector<double> mean, root;
        double ln_sum = -INF, ln_squares = -INF, node_count = 0;
        bool is_settled = false;  // whether its proposal is good enough for every stage to count
    };

    void run(const LogLikelihood& function, const double* x, const Nodes& own, std::vector<State>& states,
             const std::vector<size_t>& points) const {
        constexpr size_t NODES_AT_ONCE = 20000;  // a likelihood in Python needs large batches
        const size_t count = own.count, at_once = min(max<size_t>(NODES_AT_ONCE / count, 1), points.size());
        std::vector<double> whole(at_once * count * ndim), z(at_once * count * size), weights(count);
        std::vector<double> ln_ratios(at_once * count), ln_weights(at_once * count);
        for (size_t first = 0; first < points.size(); first += at_once) {
            std::vector<size_t> active(points.begin() + first, points.begin() + min(first + at_once, points.size()));
            for (int stage = 0; stage < own.stages && !active.empty(); stage++) {
                for (size_t k = 0; k < active.size(); k++) {
                    for (size_t node = 0; node < count; node++)
                        std::copy_n(x + active[k] * given, given, &whole[(k * count + node) * ndim]);
                    propose(states[active[k]], own, stage, &whole[k * count * ndim], &z[k * count * size],
                            &ln_ratios[k * count]);
                }
                function(whole.data(), active.size() * count, ln_weights.data());
                for (size_t i = 0; i < active.size() * count; i++) ln_weights[i] += ln_ratios[i];
                size_t left = 0;
                for (size_t k = 0; k < active.size(); k++)
                    if (absorb(states[active[k]], stage, &z[k * count * size], &ln_weights[k * count], weights))
                        active[left++] = active[k];
                active.resize(left);
            }
        }
    }

    // Puts one stage's deviates into whole points, and gives their z and the ln of prior over proposal.
    void propose(const State& state, const Nodes& own, int stage, double* whole, double* z, double* ln_ratios) const {
        const double share = double(own.from_prior) / own.count;
        double volume = 1;
        for (int i = 0; i < size; i++) volume *= state.root[i * size + i];
        std::vector<double> standard(size);
        for (int node = 0; node < own.count; node++, whole += ndim, z += size) {
            const double* place = &own.values[(size_t(stage) * own.count + node) * size];
            double exponent = 0;
            for (int i = 0; i < size; i++) {
                const double* root = &state.root[i * size];
                double value = state.mean[i];
                for (int j = 0; j < i; j++) value += root[j] * standard[j];
                standard[i] = node < own.from_prior ? (place[i] - value) / root[i] : place[i];
                z[i] = value + root[i] * standard[i];
                exponent += square(z[i]) - square(standard[i]);

                const double position = (z[i] + reach) * (0.5 * cells / reach);
                const double inside = position > 0 ? min(position, cells - 1e-9) : 0;
                const double* ends = &quantiles[size_t(i) * (cells + 1) + int(inside)];
                whole[columns[i]] = ends[0] + (inside - int(inside)) * (ends[1] - ends[0]);
            }
            ln_ratios[node] = -log(share + (1 - share) * exp(min(0.5 * exponent, 600.0)) / volume);
        }
    }

    // Adds a stage to a point's sums, or moves its proposal nearer to its posterior. Returns whether it needs another.
    bool absorb(State& state, int stage, const double* z, const double* ln_weights,
                std::vector<double>& weights) const {
        constexpr double WANTED_SIZE = 170;                         // effective nodes
        constexpr double SHARE_TO_FIT = 0.14, SHARE_TO_KEEP = 0.5;  // of a stage's nodes, that must be effective
        constexpr double FAR = 36;  // a squared distance in z, past which a rough sum will do
        constexpr int LAST_TEMPERED = 10;
        const size_t count = weights.size(), best = std::max_element(ln_weights, ln_weights + count) - ln_weights;
        const double top = ln_weights[best];
        if (!(top > -INF)) return false;
        double distance = 0, total = 0, squares = 0;
        for (int i = 0; i < size; i++) distance += square(state.is_settled ? z[best * size + i] : state.mean[i]);
        const auto effective_share = [&](double power) {
            total = squares = 0;
            for (size_t node = 0; node < count; node++) {
                weights[node] = exp(power * (ln_weights[node] - top));
                total += weights[node], squares += square(weights[node]);
            }
            return total * total / (squares * double(count));
        };

        const double share = effective_share(1);
        if (state.is_settled || share >= SHARE_TO_KEEP || distance > FAR || stage > LAST_TEMPERED) {
            state.ln_sum = ln_add_exp(state.ln_sum, top + log(total));
            state.ln_squares = ln_add_exp(state.ln_squares, 2 * top + log(squares));
            state.node_count += double(count);
            if (2 * state.ln_sum - state.ln_squares >= log(WANTED_SIZE) || distance > FAR) return false;
        }
        state.is_settled |= share >= SHARE_TO_FIT;
        // Too few nodes cannot teach a proposal, so the weights are flattened until enough of them count.
        for (double power = 1, now = share; now < SHARE_TO_FIT && power > 1e-14;)
            now = effective_share(power *= power > 1e-3 ? 0.6 : 0.1);
        if (share < SHARE_TO_KEEP) refit(state, z, weights, total);
        return true;
    }

    void refit(State& state, const double* z, const std::vector<double>& weights, double total) const {
        constexpr double WIDER = 1.35;  // than the variances that were found
        const std::vector<double> before = state.root;
        for (int i = 0; i < size; i++) {
            double centre = 0;
            for (size_t node = 0; node < weights.size(); node++) centre += weights[node] * z[node * size + i];
            state.mean[i] = centre / total;
            for (int j = 0; j <= i; j++) {
                double moment = 0;
                for (size_t node = 0; node < weights.size(); node++)
                    moment +=
                        weights[node] * (z[node * size + i] - state.mean[i]) * (z[node * size + j] - state.mean[j]);
                state.root[i * size + j] = moment * WIDER / total;
            }
        }
        // No axis shrinks by more than ten times in one stage.
        cholesky([&](int i) { return &state.root[i * size]; }, size,
                 [&](int i) { return 0.01 * square(before[i * size + i]); });
    }
};

}  // namespace cooltrack
