// Subtract L D L', for some finished columns of L, from a panel. Nearly all the flops of a large factor are here.
#pragma once

#include <algorithm>

#include "arithmetic.hpp"
#include "blas.hpp"

namespace gx::ldl {
namespace {

// From this many multiplications BLAS, which packs its operands and may use threads, is faster than the tiles here.
constexpr double BLAS_FROM = 500'000;
// BLAS forms an update this many rows at a time, so that it is still in cache when it is scattered.
constexpr Int BLAS_ROWS = 1024;

template <class Real>
struct Update {
    const Real* source;  // `height` rows of `depth` columns of L
    Index source_stride;
    const double* pivots;
    Int height, depth;
    Int width;          // the first this many rows are also the columns to update
    const Int* places;  // of those rows in the target, in increasing order
    Real* target;
    Index target_stride;

    Real* target_column(Int j) const { return target + places[j] * target_stride; }
    bool are_adjacent(Int top, Int count) const { return places[top + count - 1] - places[top] == count - 1; }
};

// VECTORS registers of rows from `top`, in `width` columns. It may read a register's length past a column's end.
template <Int VECTORS, class Real>
GX_INLINE void subtract_tile(const Update<Real>& update, Int top, const double* scaled, Real* const* columns, Int width) {
    Lanes sums[VECTORS][STRIP] = {};
    const Real* source = update.source + top;
    for (Int k = 0; k < update.depth; ++k, source += update.source_stride, scaled += STRIP) {
        for (Int v = 0; v < VECTORS; ++v) {
            const Lanes entries = load(source + v * LANES);
            for (Int j = 0; j < STRIP; ++j) sums[v][j] = plus_product(sums[v][j], entries, broadcast(scaled[j]));
        }
    }
    double tile[VECTORS][STRIP][LANES];
    for (Int v = 0; v < VECTORS; ++v)
        for (Int j = 0; j < STRIP; ++j) store(tile[v][j], sums[v][j]);
    for (Int v = 0; v < VECTORS; ++v, top += LANES) {
        const Int count = std::min(Int(LANES), update.height - top);
        const Int* const places = update.places + top;
        if (count == LANES && update.are_adjacent(top, LANES)) {
            for (Int j = 0; j < width; ++j) store(columns[j] + places[0], load(columns[j] + places[0]) - load(tile[v][j]));
        } else {
            with_strip_width(width, [&](auto fixed_width) {
                for (Int i = 0; i < count; ++i)
                    for (Int j = 0; j < fixed_width; ++j) columns[j][places[i]] -= Real(tile[v][j][i]);
            });
        }
    }
}

template <class Real>
void subtract_by_tiles(const Update<Real> update) {
    for (Int left = 0; left < update.width; left += STRIP) {
        const Int width = std::min(STRIP, update.width - left);
        double scaled[WIDEST * STRIP];
        Real* columns[STRIP];
        for (Int j = 0; j < STRIP; ++j) columns[j] = update.target_column(left + std::min(j, width - 1));
        for (Int k = 0; k < update.depth; ++k) {
            const Real* const entries = update.source + k * update.source_stride + left;
            for (Int j = 0; j < STRIP; ++j) scaled[k * STRIP + j] = entries[j] * update.pivots[k];
        }
        Int top = left;
        for (; update.height - top > 2 * LANES; top += 3 * LANES) subtract_tile<3>(update, top, scaled, columns, width);
        if (update.height - top > LANES) {
            subtract_tile<2>(update, top, scaled, columns, width);
        } else if (update.height > top) {
            subtract_tile<1>(update, top, scaled, columns, width);
        }
    }
}

constexpr Index BLAS_WORKSPACE = WIDEST * (WIDEST + BLAS_ROWS);

template <class Real>
void subtract_by_blas(const Update<Real>& update, const Gemm<Real>& gemm, Real* workspace) {
    const Int width = update.width, depth = update.depth;
    Real *const scaled = workspace, *const product = workspace + WIDEST * WIDEST;
    for (Int k = 0; k < depth; ++k)
        for (Int j = 0; j < width; ++j)
            scaled[k * width + j] = Real(update.source[k * update.source_stride + j] * update.pivots[k]);
    for (Int top = 0; top < update.height; top += BLAS_ROWS) {
        const Int count = std::min(BLAS_ROWS, update.height - top);
        const Int* const places = update.places + top;
        const bool in_place = update.are_adjacent(0, width) && update.are_adjacent(top, count);
        Real* const result = in_place ? update.target_column(0) + places[0] : product;
        gemm.subtract(count, width, depth, update.source + top, update.source_stride, scaled, width, in_place, result,
                      in_place ? update.target_stride : count);
        if (in_place) continue;
        for (Int j = 0; j < width; ++j) {
            Real* const column = update.target_column(j);
            for (Int i = std::max(0, j - top); i < count; ++i) column[places[i]] += product[j * count + i];
        }
    }
}

}  // namespace
}  // namespace gx::ldl
