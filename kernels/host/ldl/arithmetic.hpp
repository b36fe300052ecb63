// What the numeric kernels share. A factor may be stored in float32, but the arithmetic outside BLAS is in doubles.
#pragma once

#include <type_traits>

#include "lanes.hpp"
#include "layout.hpp"

namespace gx::ldl {
namespace {  // each instruction set has its own

using gx::load;
using gx::store;

typedef float NarrowLanes __attribute__((vector_size(4 * LANES)));

GX_INLINE Lanes load(const float* from) {
    NarrowLanes values;
    __builtin_memcpy(&values, from, sizeof values);
    return __builtin_convertvector(values, Lanes);
}

GX_INLINE void store(float* to, Lanes values) {
    const NarrowLanes narrow = __builtin_convertvector(values, NarrowLanes);
    __builtin_memcpy(to, &narrow, sizeof narrow);
}

GX_INLINE double minus_product(double sum, double a, double b) {
#if defined(__FP_FAST_FMA) || defined(__FMA__)
    return __builtin_fma(-a, b, sum);
#else
    return sum - a * b;
#endif
}

template <Int value>
using Constant = std::integral_constant<Int, value>;

// Panels are worked on this many columns at a time.
constexpr Int STRIP = 4;

// work(width), with a width of at most STRIP as a constant, so that its loops are unrolled.
template <class Work>
GX_INLINE auto with_strip_width(Int width, Work work) {
    switch (width) {
        case 1: return work(Constant<1>());
        case 2: return work(Constant<2>());
        case 3: return work(Constant<3>());
        default: return work(Constant<STRIP>());
    }
}

// D, and its inverse.
struct Pivots {
    double *values, *inverses;

    double set(Int column, double pivot) const {
        values[column] = pivot;
        return inverses[column] = 1 / pivot;
    }
};

}  // namespace
}  // namespace gx::ldl
