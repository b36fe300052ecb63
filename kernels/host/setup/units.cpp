// The passes over a problem's vectors from which transforms/units.py decides its units. Bounds and terms are stacked.
#include <algorithm>
#include <cmath>
#include <vector>

#include "binding.hpp"

namespace {

using namespace gx;

constexpr double inf = __builtin_inf();
// About how many operations a median takes for each value.
constexpr double WORK_PER_VALUE = 10;

// Move the values that pass the test to the front, with no branch to mispredict, and count them.
template <class Test>
Index move_to_front(double* values, Index size, Test passes) {
    Index count = 0;
    for (Index k = 0; k < size; ++k) {
        const double value = values[k];
        values[k] = values[count];
        values[count] = value;
        count += passes(value);
    }
    return count;
}

// The value that sorting would put at `place`: Hoare's selection, with scattered pivots.
double value_at(double* values, Index size, Index place) {
    for (std::uint64_t random = 1;;) {
        random = random * 6364136223846793005u + 1;
        const double pivot = values[(random >> 32) * std::uint64_t(size) >> 32];
        const Index below = move_to_front(values, size, [=](double value) { return value < pivot; });
        if (place < below) {
            size = below;
            continue;
        }
        const Index passed = below + move_to_front(values + below, size - below, [=](double v) { return v == pivot; });
        if (place < passed) return pivot;
        values += passed;
        size -= passed;
        place -= passed;
    }
}

// Collects the positive finite values among those that it is offered.
class Sample {
   public:
    explicit Sample(Index most) : values(new double[most + 1]) {}

    void offer(double value) {
        values[count] = value;
        count += (value > 0) & (value < inf);
    }
    // The median, or 0 if there are none, and the sample starts anew.
    // A value below the share `negligible` of the largest is left out.
    double take_median(double negligible) {
        const Index size = std::exchange(count, 0);
        if (!size) return 0;
        double largest = 0;
        for (Index k = 0; k < size; ++k) largest = std::max(largest, values[k]);
        Index left_out = 0;
        for (Index k = 0; k < size; ++k) left_out += values[k] < negligible * largest;
        return value_at(values.get(), size, (left_out + size - 1) / 2);
    }

   private:
    std::unique_ptr<double[]> values;
    Index count = 0;
};

// In these units: the typical size that the bounds force on the terms, and the typical size of a bound.
// A row with no entry has no say.
Object typical_bounds(const Given& lower, const Given& upper, const Given& terms, const Array<const bool>& filled_rows,
                      double negligible_if_forced, double negligible_bound) {
    const Index size = terms.size(), n = size - filled_rows.size();
    require(lower.size() == size && upper.size() == size && n >= 0, "the bounds do not match the units");
    double forced, allowed;
    {
        const Unlocked unlocked(WORK_PER_VALUE * size);
        Sample least(size), bounds(2 * size);
        for (Index k = 0; k < size; ++k) {
            if (k >= n && !filled_rows[k - n]) continue;
            const double low = lower[k] / terms[k], high = upper[k] / terms[k];
            least.offer(std::max(low, -high));
            bounds.offer(std::fabs(low));
            bounds.offer(std::fabs(high));
        }
        forced = least.take_median(negligible_if_forced);
        allowed = bounds.take_median(negligible_bound);
    }
    return tuple_of(forced, allowed);
}

// In these units, the typical size at which a variable's own curvature stops it.
// It is 0 unless most of the variables that the objective pushes are curved.
double typical_minimizer(const Given& curvature, const Given& slope, const Given& terms, double negligible) {
    const Index n = slope.size();
    require(curvature.size() == n && terms.size() >= n, "the objective does not match the units");
    const Unlocked unlocked(WORK_PER_VALUE * n);
    Index pushed = 0, stopped = 0;
    for (Index j = 0; j < n; ++j) {
        pushed += slope[j] > 0;
        stopped += int(slope[j] > 0) & int(curvature[j] > 0);
    }
    if (2 * stopped <= pushed) return 0;
    Sample sizes(n);
    for (Index j = 0; j < n; ++j) sizes.offer(slope[j] / (curvature[j] * terms[j]));
    return sizes.take_median(negligible);
}

// Multiply the units by `size`, but give the rows with no entry a unit of 1.
void resize_units(const Vector& terms, double size, const Array<const bool>& filled_rows) {
    const Index n = terms.size() - filled_rows.size();
    require(n >= 0, "the rows do not match the units");
    for (Index k = 0; k < terms.size(); ++k) terms[k] = k < n || filled_rows[k - n] ? terms[k] * size : 1;
}

// The objective's unit, which is the larger of its typical quadratic and linear terms, or 1; and the curvatures
// over that unit, but for those that are below the share `dust` of their variable's linear term.
Object objective_unit(const Given& curvature, const Given& slope, const Given& terms, double negligible, double dust) {
    const Index n = slope.size();
    require(curvature.size() == n && terms.size() >= n, "the objective does not match the units");
    const Vector relative = Vector::empty({n});
    double unit;
    {
        const Unlocked unlocked(WORK_PER_VALUE * n);
        auto quadratic = [&](Index j) { return curvature[j] * terms[j] * terms[j]; };
        auto linear = [&](Index j) { return slope[j] * terms[j]; };
        Sample sample(n);
        for (Index j = 0; j < n; ++j) sample.offer(quadratic(j));
        unit = sample.take_median(negligible);
        for (Index j = 0; j < n; ++j) sample.offer(linear(j));
        unit = std::max(unit, sample.take_median(negligible));
        if (unit == 0) unit = 1;
        for (Index j = 0; j < n; ++j) relative[j] = quadratic(j) > dust * linear(j) ? curvature[j] / unit : 0;
    }
    return tuple_of(unit, relative);
}

// Lower each of the first n units to this many times the larger of its bounds.
void limit_by_bounds(const Vector& terms, const Given& lower, const Given& upper, Index n, double times) {
    require(n <= terms.size() && n <= lower.size() && n <= upper.size(), "the bounds do not match the units");
    for (Index j = 0; j < n; ++j) {
        const double limit = times * std::max(-lower[j], upper[j]);
        if (limit > 0) terms[j] = std::min(terms[j], limit);
    }
}

// Nearest in the logarithm. A tie goes to the even exponent, and so does what only rounding keeps from being one:
// simple data give many ties, and their units must not depend on the order of a sum.
double nearest_power_of_two(double value) {
    constexpr double ROOT_TWO = 1.4142135623730951, TIE = 1e-12;
    constexpr std::uint64_t EXPONENT = std::uint64_t(0x7ff) << 52, LOWEST_OF_EXPONENT = std::uint64_t(1) << 52;
    if (!(value >= 0x1p-1022 && value < inf)) return std::exp2(std::rint(std::log2(value)));
    std::uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    bits &= EXPONENT;
    double below;
    std::memcpy(&below, &bits, sizeof bits);
    const bool is_even = bits & LOWEST_OF_EXPONENT;  // the bias is odd
    return below * (1 + (value > below * (ROOT_TWO + (is_even ? TIE : -TIE))));
}

Vector nearest_powers_of_two(const Given& values) {
    Vector powers = Vector::empty({values.size()});
    for (Index k = 0; k < values.size(); ++k) powers[k] = nearest_power_of_two(values[k]);
    return powers;
}

}  // namespace

EXPORT(bind<typical_bounds>("typical_bounds"), bind<typical_minimizer>("typical_minimizer"),
       bind<resize_units>("resize_units"), bind<objective_unit>("objective_unit"),
       bind<limit_by_bounds>("limit_by_bounds"), bind<nearest_power_of_two>("nearest_power_of_two"),
       bind<nearest_powers_of_two>("nearest_powers_of_two"));
