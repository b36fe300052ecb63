// A vector register of doubles. A file that includes this is compiled once for each instruction set.
//
// There is no AVX-512: on many Xeons it slows the clock, and so the interpreter, which is most of a small solve.
#pragma once

#if defined(__AVX2__)
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

#include "exports.hpp"

namespace gx {
namespace {  // each instruction set has its own

#if defined(__AVX2__)
constexpr int LANES = 4;
#else
constexpr int LANES = 2;
#endif

typedef double Lanes __attribute__((vector_size(8 * LANES)));
typedef std::int64_t Bits __attribute__((vector_size(8 * LANES)));

constexpr double inf = __builtin_inf();

#define GX_INLINE [[maybe_unused]] __attribute__((always_inline)) inline

GX_INLINE Lanes broadcast(double value) { return value - Lanes{}; }

GX_INLINE Lanes load(const double* from) {
    Lanes values;
    __builtin_memcpy(&values, from, sizeof values);
    return values;
}

GX_INLINE void store(double* to, Lanes values) { __builtin_memcpy(to, &values, sizeof values); }

// 0, 1, 2, ...
GX_INLINE Lanes lane_numbers() {
    static constexpr double numbers[] = {0, 1, 2, 3};
    return load(numbers);
}

// Masks combine with &, | and ~. On x86 they come from intrinsics, since GCC 12 crashes on long chains of its own
// vector comparisons. In `maximum` and `minimum` a NaN on either side wins, as in NumPy.
using Mask = Bits;
#if defined(__AVX2__)
GX_INLINE Mask less(Lanes a, Lanes b) { return (Mask)_mm256_cmp_pd(a, b, _CMP_LT_OQ); }
GX_INLINE Mask at_most(Lanes a, Lanes b) { return (Mask)_mm256_cmp_pd(a, b, _CMP_LE_OQ); }
GX_INLINE Mask equal(Lanes a, Lanes b) { return (Mask)_mm256_cmp_pd(a, b, _CMP_EQ_OQ); }
GX_INLINE Lanes where(Mask condition, Lanes yes, Lanes no) { return _mm256_blendv_pd(no, yes, (Lanes)condition); }
GX_INLINE bool any(Mask mask) { return _mm256_movemask_pd((Lanes)mask); }
GX_INLINE Lanes maximum(Lanes a, Lanes b) {
    return _mm256_or_pd(_mm256_max_pd(a, b), _mm256_cmp_pd(a, a, _CMP_UNORD_Q));
}
GX_INLINE Lanes minimum(Lanes a, Lanes b) {
    return _mm256_or_pd(_mm256_min_pd(a, b), _mm256_cmp_pd(a, a, _CMP_UNORD_Q));
}
#else
GX_INLINE Lanes where(Mask condition, Lanes yes, Lanes no) {
    return (Lanes)(((Bits)yes & condition) | ((Bits)no & ~condition));
}
GX_INLINE bool any(Mask mask) { return mask[0] | mask[1]; }
#if defined(__SSE2__)
GX_INLINE Mask less(Lanes a, Lanes b) { return (Mask)_mm_cmplt_pd(a, b); }
GX_INLINE Mask at_most(Lanes a, Lanes b) { return (Mask)_mm_cmple_pd(a, b); }
GX_INLINE Mask equal(Lanes a, Lanes b) { return (Mask)_mm_cmpeq_pd(a, b); }
GX_INLINE Lanes maximum(Lanes a, Lanes b) { return _mm_or_pd(_mm_max_pd(a, b), _mm_cmpunord_pd(a, a)); }
GX_INLINE Lanes minimum(Lanes a, Lanes b) { return _mm_or_pd(_mm_min_pd(a, b), _mm_cmpunord_pd(a, a)); }
#else
GX_INLINE Mask less(Lanes a, Lanes b) { return (Mask)(a < b); }
GX_INLINE Mask at_most(Lanes a, Lanes b) { return (Mask)(a <= b); }
GX_INLINE Mask equal(Lanes a, Lanes b) { return (Mask)(a == b); }
GX_INLINE Lanes maximum(Lanes a, Lanes b) { return where(less(b, a) | ~equal(a, a), a, b); }
GX_INLINE Lanes minimum(Lanes a, Lanes b) { return where(less(a, b) | ~equal(a, a), a, b); }
#endif
#endif

// The values where the condition holds, or where it does not, and 0 elsewhere.
GX_INLINE Lanes only(Mask condition, Lanes values) { return (Lanes)(condition & (Bits)values); }
GX_INLINE Lanes unless(Mask condition, Lanes values) { return (Lanes)(~condition & (Bits)values); }

// b if either is NaN.
GX_INLINE Lanes greater(Lanes a, Lanes b) { return a > b ? a : b; }
GX_INLINE Lanes smaller(Lanes a, Lanes b) { return a < b ? a : b; }

// sum + a b, rounded once where the CPU can.
GX_INLINE Lanes plus_product(Lanes sum, Lanes a, Lanes b) {
#if defined(__AVX2__)
    return _mm256_fmadd_pd(a, b, sum);
#else
    return sum + a * b;
#endif
}

GX_INLINE Lanes fabs(Lanes values) { return (Lanes)((Bits)values & INT64_MAX); }

GX_INLINE Lanes sqrt(Lanes values) {
    Lanes roots = {};
    for (int k = 0; k < LANES; ++k) roots[k] = __builtin_sqrt(values[k]);
    return roots;
}

GX_INLINE Lanes log(Lanes values) {
    for (int k = 0; k < LANES; ++k) values[k] = __builtin_log(values[k]);
    return values;
}

// Join all the lanes in pairs, and leave the result in each.
template <class Join>
GX_INLINE Lanes across(Lanes v, Join join) {
#if defined(__AVX2__)
    v = join(v, Lanes{v[2], v[3], v[0], v[1]});
    return join(v, Lanes{v[1], v[0], v[3], v[2]});
#else
    return join(v, Lanes{v[1], v[0]});
#endif
}

GX_INLINE Lanes sum_of(Lanes values) { return across(values, [](Lanes a, Lanes b) { return a + b; }); }
GX_INLINE Lanes max_of(Lanes values) { return across(values, [](Lanes a, Lanes b) { return maximum(a, b); }); }
GX_INLINE Lanes min_of(Lanes values) { return across(values, [](Lanes a, Lanes b) { return minimum(a, b); }); }

GX_INLINE double dot(const double* a, const double* b, Index size) {
    Lanes even = {}, odd = {};
    Index k = 0;
    for (; k + 2 * LANES <= size; k += 2 * LANES) {
        even += load(a + k) * load(b + k);
        odd += load(a + k + LANES) * load(b + k + LANES);
    }
    if (k + LANES <= size) {
        even += load(a + k) * load(b + k);
        k += LANES;
    }
    double total = sum_of(even + odd)[0];
    for (; k < size; ++k) total += a[k] * b[k];
    return total;
}

// target += amount * source
GX_INLINE void add_multiple(double* target, double amount, const double* source, Index size) {
    Index k = 0;
    for (; k + LANES <= size; k += LANES) store(target + k, load(target + k) + amount * load(source + k));
    for (; k < size; ++k) target[k] += amount * source[k];
}

}  // namespace
}  // namespace gx
