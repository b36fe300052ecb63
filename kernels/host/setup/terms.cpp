// The set-up's passes over the terms: find the far, outsized, fixed or idle ones, and scale the rest.
// Bounds are stacked.
#include <algorithm>
#include <cmath>

#include "binding.hpp"

namespace {

using namespace gx;
using Mask = Array<bool>;

void require_bounds(const Given& lower, const Given& upper, Index n) {
    require(lower.size() == upper.size() && 0 <= n && n <= lower.size(), "the bounds do not match the variables");
}

// A NaN stays one.
double clipped(double value, double lower, double upper) { return std::min(std::max(value, lower), upper); }

// x where a variable's bounds and own terms of the objective hold it at least `far` from 0, and 0 elsewhere.
// None if there is no such variable. `g` counts only where its size, `slope`, has not been left out.
Object held_far_out(const Given& curvature, const Given& slope, const Given& g, const Given& lower, const Given& upper,
                    double far) {
    const Index n = g.size();
    require_bounds(lower, upper, n);
    require(curvature.size() == n && slope.size() == n, "the objective does not match the variables");
    Vector held;
    for (Index j = 0; j < n; ++j) {
        const double x = clipped(slope[j] > 0 ? -g[j] / curvature[j] : 0, lower[j], upper[j]);
        if (!(std::fabs(x) >= far && std::isfinite(x))) continue;
        if (!held.size()) held = Vector::zeros({n});
        held[j] = x;
    }
    return held.size() ? held.object() : none();
}

// How many variables cost more than `limit`, at their unit or at the minimiser of their own terms; which they are;
// and those minimisers, which need not be finite.
Object outsized_variables(const Given& diagonal, const Given& g, const Given& lower, const Given& upper,
                          const Given& units, double limit) {
    const Index n = g.size();
    require_bounds(lower, upper, n);
    require(diagonal.size() == n && units.size() >= n, "the diagonal or the units do not match the variables");
    const Mask outsized = Mask::empty({n});
    const Vector minimizers = Vector::empty({n});
    for (Index j = 0; j < n; ++j) {
        const double x = minimizers[j] = clipped(-g[j] / std::fabs(diagonal[j]), lower[j], upper[j]);
        const double size = std::max(units[j], std::isfinite(x) ? std::fabs(x) : 0);
        outsized[j] = (std::fabs(g[j]) + diagonal[j] * size) * size > limit;
    }
    return tuple_of(Index(std::count(outsized.begin(), outsized.end(), true)), outsized, minimizers);
}

// A mask of the variables that are not fixed, or None if that is all; and x, which is 0 but for the fixed ones.
Object free_variables(const Given& lower, const Given& upper, Index n) {
    require_bounds(lower, upper, n);
    const Mask free = Mask::empty({n});
    const Vector x = Vector::empty({n});
    bool all = true;
    for (Index j = 0; j < n; ++j) {
        all &= free[j] = lower[j] != upper[j];
        x[j] = free[j] ? 0 : lower[j];
    }
    return tuple_of(all ? none() : free.object(), x);
}

// The terms of the standard form are the variables that are not fixed, and the filled rows that have a bound.
// `fixed_part` is what the fixed variables add to each row, or None.
// Gives their mask, their bounds, and how far each of the other rows must rise to lie within its own.
Object standard_terms(const Given& lower, const Given& upper, const Array<const bool>& filled, PyObject* fixed_part) {
    const Index m = filled.size(), n = lower.size() - m;
    require_bounds(lower, upper, n);
    const bool is_shifted = fixed_part != Py_None;
    const Given shift = is_shifted ? Given(fixed_part) : Given();
    require(!is_shifted || shift.size() == m, "the fixed part does not match the rows");
    auto moved = [&](const Given& bounds, Index k) { return bounds[k] - (is_shifted && k >= n ? shift[k - n] : 0); };

    const Mask kept = Mask::empty({n + m});
    const Vector shortfall = Vector::zeros({m});
    for (Index j = 0; j < n; ++j) kept[j] = lower[j] != upper[j];
    for (Index row = 0; row < m; ++row) {
        const double low = moved(lower, n + row), high = moved(upper, n + row);
        kept[n + row] = filled[row] && (std::isfinite(low) || std::isfinite(high));
        if (!kept[n + row]) shortfall[row] = std::max(low, 0.0) + std::min(high, 0.0);
    }
    const Index count = std::count(kept.begin(), kept.end(), true);
    const Vector kept_lower = Vector::empty({count}), kept_upper = Vector::empty({count});
    for (Index k = 0, place = 0; k < n + m; ++k) {
        if (!kept[k]) continue;
        kept_lower[place] = moved(lower, k);
        kept_upper[place++] = moved(upper, k);
    }
    return tuple_of(kept, kept_lower, kept_upper, shortfall);
}

// g and the bounds in these units; then the factors that take there H's rows, A's rows, and the columns of both.
Object scaled_vectors(const Given& g, const Given& lower, const Given& upper, const Given& units, double objective) {
    const Index n = g.size(), size = units.size();
    require_bounds(lower, upper, n);
    require(lower.size() == size, "the units do not match the bounds");
    const Vector new_g = Vector::empty({n}), new_lower = Vector::empty({size}), new_upper = Vector::empty({size});
    const Vector hessian_rows = Vector::empty({n}), rows = Vector::empty({size - n});
    for (Index j = 0; j < n; ++j) {
        hessian_rows[j] = units[j] / objective;
        new_g[j] = g[j] * hessian_rows[j];
    }
    for (Index k = n; k < size; ++k) rows[k - n] = 1 / units[k];
    for (Index k = 0; k < size; ++k) new_lower[k] = lower[k] / units[k];
    for (Index k = 0; k < size; ++k) new_upper[k] = upper[k] / units[k];
    return tuple_of(new_g, new_lower, new_upper, hessian_rows, rows, Vector::copy_of(units.data(), n));
}

}  // namespace

EXPORT(bind<held_far_out>("held_far_out"), bind<outsized_variables>("outsized_variables"),
       bind<free_variables>("free_variables"), bind<standard_terms>("standard_terms"),
       bind<scaled_vectors>("scaled_vectors"));
