// Tensor-product cubic B-splines on evenly spaced knots, which is the form of every table.
#pragma once

#include "constants.hpp"
#include "vectors.hpp"

namespace cooltrack {

// The four B-splines that are not zero at a point: the index of the first, and their values.
struct Cell {
    int first;
    std::array<double, 4> weights;
};
// For a coordinate that a table does not have.
constexpr Cell NO_CELL{0, {1, 0, 0, 0}};

// `size` B-splines that span a range. The default stands for a coordinate that a table does not have.
struct Knots : Range {
    int size = 0;
    double per_unit = 0;  // cells in one unit of the coordinate

    Knots() : Range{0, 0} {}
    Knots(Range range, int size) : Range(range), size(size), per_unit((size - 3) / (high - low)) {
        require(size >= 4 && high > low && std::isfinite(per_unit), "the knots of a table are impossible");
    }

    bool operator==(const Knots& other) const { return low == other.low && high == other.high && size == other.size; }

    // Past either end, the last cubic goes on.
    ALWAYS_INLINE Cell locate(double x) const {
        const double position = (x - low) * per_unit;
        const int first = position > 0 ? int(min(position, double(size - 4))) : 0;  // also 0 for NaN
        const double t = position - first, s = 1 - t;
        const double left = s * s * s * (1 / 6.), right = t * t * t * (1 / 6.);
        const double second = 2 / 3. + t * t * (0.5 * t - 1);
        return {first, {left, second, 1 - left - second - right, right}};
    }

    // Past either end, the function goes on in a straight line.
    Cell locate_or_continue(double x) const {
        const double half = 0.5 * (x - clamp(x)) * per_unit;
        if (x < low) return {0, {1 / 6. - half, 2 / 3., 1 / 6. + half, 0}};
        if (x > high) return {size - 4, {0, 1 / 6. - half, 2 / 3., 1 / 6. + half}};
        return locate(x);
    }
};

// Several functions, the lanes, of two coordinates x and y and of some of the model's further axes.
class Spline {
  public:
    Knots x, y;
    int lanes = 0;

    Spline() = default;

    // `coefficients` has a dimension for each of `knots`, and a last one for the lanes.
    // The first knots are the further axes with these numbers. The rest are x and then y, if the table has them.
    Spline(const double* values, size_t count, const std::vector<Knots>& knots, const std::vector<int>& axis_numbers)
        : coefficients(values, count), has_axes(!axis_numbers.empty()) {
        require(knots.size() >= axis_numbers.size() && knots.size() <= axis_numbers.size() + 2,
                "a table has too many coordinates");
        size_t stride = count;
        for (size_t i = 0; i < knots.size(); i++) {
            require(knots[i].size > 0 && stride % knots[i].size == 0, "a table does not match its knots");
            stride /= knots[i].size;
            if (i < axis_numbers.size()) {
                require(axis_numbers[i] >= 0 && axis_numbers[i] < MAX_FREE_AXES, "a table has an unknown axis");
                axes[axis_numbers[i]] = knots[i], axis_strides[axis_numbers[i]] = stride;
            } else if (i == axis_numbers.size()) {
                x = knots[i], x_stride = stride;
            } else {
                y = knots[i], y_stride = stride;
            }
        }
        require(stride > 0 && stride < 1 << 28, "a table is empty or too large");
        lanes = int(stride);
    }

    // Whether it has so many of x and y, and at least so many lanes.
    bool has_shape(int coordinates, int fewest_lanes) const {
        return (x.size > 0) + (y.size > 0) == coordinates && lanes >= fewest_lanes;
    }

    // Four lanes, from `lane` on. Any that are past the table's last lane mean nothing.
    ALWAYS_INLINE FourDoubles at(const Cell& in_x, const Cell& in_y, const Axes& place, int lane = 0) const {
        const double* first = coefficients.data() + in_x.first * x_stride + in_y.first * y_stride + lane;
        return has_axes ? over_axes(first, in_x, in_y, place) : patch(first, in_x, in_y);
    }

    ALWAYS_INLINE FourDoubles operator()(double at_x, double at_y, const Axes& place) const {
        return at(x.locate(at_x), y.locate(at_y), place);
    }

    ALWAYS_INLINE FourDoubles continued(double at_x, double at_y, const Axes& place) const {
        return at(x.locate_or_continue(at_x), y.locate_or_continue(at_y), place);
    }

    // Writes every lane, and up to three numbers more.
    void all_lanes(const Cell& in_x, const Cell& in_y, const Axes& place, double* out) const {
        for (int lane = 0; lane < lanes; lane += 4) at(in_x, in_y, place, lane).store(out + lane);
    }

    // For a table whose lanes are themselves the coefficients of a spline in a third coordinate.
    ALWAYS_INLINE double across_lanes(const Cell& in_x, const Cell& in_y, const Cell& in_lanes,
                                      const Axes& place) const {
        const FourDoubles values = at(in_x, in_y, place, in_lanes.first);
        const auto& w = in_lanes.weights;
        return (w[0] * values[0] + w[1] * values[1]) + (w[2] * values[2] + w[3] * values[3]);
    }

  private:
    Padded<double> coefficients;
    bool has_axes = false;
    size_t x_stride = 0, y_stride = 0;
    std::array<Knots, MAX_FREE_AXES> axes;
    std::array<size_t, MAX_FREE_AXES> axis_strides{};

    ALWAYS_INLINE FourDoubles along_y(const double* row, const Cell& in_y) const {
        const auto& w = in_y.weights;
        return (w[0] * FourDoubles::load(row) + w[1] * FourDoubles::load(row + y_stride)) +
               (w[2] * FourDoubles::load(row + 2 * y_stride) + w[3] * FourDoubles::load(row + 3 * y_stride));
    }

    ALWAYS_INLINE FourDoubles patch(const double* first, const Cell& in_x, const Cell& in_y) const {
        const auto& w = in_x.weights;
        return (w[0] * along_y(first, in_y) + w[1] * along_y(first + x_stride, in_y)) +
               (w[2] * along_y(first + 2 * x_stride, in_y) + w[3] * along_y(first + 3 * x_stride, in_y));
    }

    // Few fits have a free further axis, so this is kept out of line.
    NEVER_INLINE FourDoubles over_axes(const double* first, const Cell& in_x, const Cell& in_y,
                                       const Axes& place) const {
        Cell cells[MAX_FREE_AXES];
        int counts[MAX_FREE_AXES];
        for (int axis = 0; axis < MAX_FREE_AXES; axis++) {
            counts[axis] = axes[axis].size ? 4 : 1;
            cells[axis] = axes[axis].size ? axes[axis].locate(place[axis]) : NO_CELL;
            first += cells[axis].first * axis_strides[axis];
        }
        FourDoubles total = 0;
        for (int i = 0; i < counts[0]; i++)
            for (int j = 0; j < counts[1]; j++)
                for (int k = 0; k < counts[2]; k++) {
                    const double* slab = first + i * axis_strides[0] + j * axis_strides[1] + k * axis_strides[2];
                    total += cells[0].weights[i] * cells[1].weights[j] * cells[2].weights[k] * patch(slab, in_x, in_y);
                }
        return total;
    }
};

}  // namespace cooltrack
