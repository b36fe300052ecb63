// The passes over a problem's vectors with which transforms/dust.py tells its data from rounding dust.
#include <algorithm>
#include <cmath>

#include "binding.hpp"

namespace {

using namespace gx;

double finite_size(double value) { return std::isfinite(value) ? std::fabs(value) : 0; }

// The largest finite size among the bounds, and the values at which the variables' own curvatures stop them.
double largest_value(const Given& curvature, const Given& slope, const Given& lower, const Given& upper) {
    require(curvature.size() == slope.size() && lower.size() == upper.size(), "the vectors do not match");
    double largest = 0;
    for (Index k = 0; k < lower.size(); ++k)
        largest = std::max(largest, std::max(finite_size(lower[k]), finite_size(upper[k])));
    for (Index j = 0; j < slope.size(); ++j)
        if (curvature[j] > 0) largest = std::max(largest, finite_size(slope[j] / curvature[j]));
    return largest;
}

// For each of the first n terms, the larger of its finite bounds' sizes, or 0.
Vector largest_bounds(const Given& lower, const Given& upper, Index n) {
    require(n <= lower.size() && n <= upper.size(), "the bounds do not match the variables");
    Vector sizes = Vector::empty({n});
    for (Index j = 0; j < n; ++j) sizes[j] = std::max(finite_size(lower[j]), finite_size(upper[j]));
    return sizes;
}

Vector zeroed_below(const Given& values, double least) {
    Vector kept = Vector::empty({values.size()});
    for (Index k = 0; k < values.size(); ++k) kept[k] = std::fabs(values[k]) < least ? 0 : values[k];
    return kept;
}

}  // namespace

EXPORT(bind<largest_value>("largest_value"), bind<largest_bounds>("largest_bounds"),
       bind<zeroed_below>("zeroed_below"));
