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
        for (Int k = 0; k < j; ++k) known[j] = minus_product(known[j], corner[k * stride + j], known[k]);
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
        for (Int k = WIDTH - 1; k > j; --k) found[j] = minus_product(found[j], corner[j * stride + k], found[k]);
        local[j] = found[j];
    }
}

// A supernode of one strip is not worth gathering into `local`.
template <Int WIDTH, class Real>
GX_INLINE void forward_narrow(const Real* panel, const Int* rows, Index height, double* x) {
    double known[WIDTH];
    for (Int j = 0; j < WIDTH; ++j) {
        known[j] = x[rows[j]];
        for (Int k = 0; k < j; ++k) known[j] = minus_product(known[j], panel[k * height + j], known[k]);
        x[rows[j]] = known[j];
    }
    for (Index i = WIDTH; i < height; ++i) {
        double entry = x[rows[i]];
        for (Int j = 0; j < WIDTH; ++j) entry = minus_product(entry, panel[j * height + i], known[j]);
        x[rows[i]] = entry;
    }
}

template <Int WIDTH, class Real>
GX_INLINE void backward_narrow(const Real* panel, const Int* rows, Index height, const double* inverses, double* x) {
    double found[WIDTH];
    for (Int j = 0; j < WIDTH; ++j) found[j] = x[rows[j]] * inverses[rows[j]];
    for (Index i = height - 1; i >= WIDTH; --i)
        for (Int j = 0; j < WIDTH; ++j) found[j] = minus_product(found[j], panel[j * height + i], x[rows[i]]);
    for (Int j = WIDTH - 1; j >= 0; --j) {
        for (Int k = WIDTH - 1; k > j; --k) found[j] = minus_product(found[j], panel[j * height + k], found[k]);
        x[rows[j]] = found[j];
    }
}

template <class Real>
void forward_supernodes(const Layout& layout, const Task& task, const Real* values, double* x, double* local) {
    for (Int number = task.first; number < task.end; ++number) {
        const Supernode& node = layout.supernodes[number];
        const Int* const rows = layout.rows.data() + node.rows;
        const Real* const panel = values + node.values;
        const Index stride = node.height;
        if (node.width <= STRIP) {
            with_strip_width(node.width, [&](auto width) { forward_narrow<width>(panel, rows, stride, x); });
            continue;
        }
        for (Int i = 0; i < node.height; ++i) local[i] = x[rows[i]];
        for (Int left = 0; left < node.width; left += STRIP) {
            with_strip_width(node.width - left, [&](auto width) {
                forward_strip<width>(panel + left * stride + left, stride, node.height - left, local + left);
            });
        }
        for (Int i = 0; i < node.height; ++i) x[rows[i]] = local[i];
    }
}

// It also divides by the pivots.
template <class Real>
void backward_supernodes(const Layout& layout, const Task& task, const Real* values, const double* inverses, double* x,
                         double* local) {
    for (Int number = task.end - 1; number >= task.first; --number) {
        const Supernode& node = layout.supernodes[number];
        const Int* const rows = layout.rows.data() + node.rows;
        const Real* const panel = values + node.values;
        const Index stride = node.height;
        if (node.width <= STRIP) {
            with_strip_width(node.width, [&](auto width) { backward_narrow<width>(panel, rows, stride, inverses, x); });
            continue;
        }
        for (Int i = 0; i < node.width; ++i) local[i] = x[node.first + i] * inverses[node.first + i];
        for (Int i = node.width; i < node.height; ++i) local[i] = x[rows[i]];
        for (Int left = (node.width - 1) / STRIP * STRIP; left >= 0; left -= STRIP) {
            with_strip_width(node.width - left, [&](auto width) {
                backward_strip<width>(panel + left * stride + left, stride, node.height - left, local + left);
            });
        }
        for (Int i = 0; i < node.width; ++i) x[node.first + i] = local[i];
    }
}

}  // namespace
}  // namespace gx::ldl
