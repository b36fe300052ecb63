// Triangular solves with the supernodes. `local` holds the unknowns of one supernode's rows, and a register more.
#pragma once

#include "arithmetic.hpp"

namespace gx::ldl {
namespace {

// `corner` is the diagonal entry of the first of WIDTH columns, and `local` starts at its row.
template <Int WIDTH, class Real>
GX_INLINE void forward_strip(const Real* corner, Index stride, Int height, double* local) {
    double known[WIDTH];
    for (Int j = 0; j < WIDTH; ++j) {
        known[j] = local[j];
        for (Int k = 0; k < j; ++k) known[j] -= corner[k * stride + j] * known[k];
        local[j] = known[j];
    }
    for (Int i = WIDTH; i < height; i += LANES) {
        Lanes sum = load(corner + i) * known[0];
        for (Int j = 1; j < WIDTH; ++j) sum = plus_product(sum, load(corner + j * stride + i), broadcast(known[j]));
        store(local + i, load(local + i) - sum);
    }
}

template <Int WIDTH, class Real>
GX_INLINE void backward_strip(const Real* corner, Index stride, Int height, double* local) {
    Lanes sums[WIDTH] = {};
    // The rows that were found last are read last.
    Int i = WIDTH + (height - WIDTH) / LANES * LANES;
    const Mask inside = less(lane_numbers(), broadcast(height - i));
    for (Int j = 0; j < WIDTH; ++j) sums[j] = where(inside, load(corner + j * stride + i) * load(local + i), Lanes{});
    for (i -= LANES; i >= WIDTH; i -= LANES)
        for (Int j = 0; j < WIDTH; ++j) sums[j] = plus_product(sums[j], load(corner + j * stride + i), load(local + i));
    double found[WIDTH];
    for (Int j = WIDTH - 1; j >= 0; --j) {
        found[j] = local[j] - sum_of(sums[j])[0];
        for (Int k = WIDTH - 1; k > j; --k) found[j] -= corner[j * stride + k] * found[k];
        local[j] = found[j];
    }
}

template <class Real>
void forward_supernodes(const Layout& layout, const Real* values, double* x, double* local) {
    for (const Supernode& node : layout.supernodes) {
        const Int* const rows = layout.rows.data() + node.rows;
        const Index stride = node.height;
        for (Int i = 0; i < node.height; ++i) local[i] = x[rows[i]];
        for (Int left = 0; left < node.width; left += STRIP) {
            with_strip_width(node.width - left, [&](auto width) {
                forward_strip<width>(values + node.values + left * stride + left, stride, node.height - left, local + left);
            });
        }
        for (Int i = 0; i < node.height; ++i) x[rows[i]] = local[i];
    }
}

// It also divides by the pivots.
template <class Real>
void backward_supernodes(const Layout& layout, const Real* values, const double* inverses, double* x, double* local) {
    for (auto next = layout.supernodes.rbegin(); next != layout.supernodes.rend(); ++next) {
        const Supernode& node = *next;
        const Int* const rows = layout.rows.data() + node.rows;
        const Index stride = node.height;
        for (Int i = 0; i < node.width; ++i) local[i] = x[node.first + i] * inverses[node.first + i];
        for (Int i = node.width; i < node.height; ++i) local[i] = x[rows[i]];
        for (Int left = (node.width - 1) / STRIP * STRIP; left >= 0; left -= STRIP) {
            with_strip_width(node.width - left, [&](auto width) {
                backward_strip<width>(values + node.values + left * stride + left, stride, node.height - left, local + left);
            });
        }
        for (Int i = 0; i < node.width; ++i) x[node.first + i] = local[i];
    }
}

}  // namespace
}  // namespace gx::ldl
