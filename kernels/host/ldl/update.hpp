// Subtract L D L', for some finished columns of L, from a panel. Nearly all the flops of a large factor are here.
#pragma once

#include <algorithm>

#include "arithmetic.hpp"
#include "blas.hpp"

namespace gx::ldl {
namespace {

// From this many multiplications BLAS, which packs its operands, is faster than the tiles here.
constexpr double BLAS_FROM = 2e6;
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

// A tile is this many registers of rows in a strip of columns, which is as much as AVX2 can hold.
constexpr Int TILE_REGISTERS = 3, TILE_ROWS = TILE_REGISTERS * LANES;
using Tile = double[STRIP][TILE_ROWS];

// It may read a register's length past the end of a column.
template <Int REGISTERS, class Real>
GX_INLINE void multiply_tile(const Real* source, Index stride, Int depth, const double* scaled, Tile& tile) {
    Lanes sums[STRIP][REGISTERS] = {};
    for (Int k = 0; k < depth; ++k, source += stride, scaled += STRIP) {
        for (Int r = 0; r < REGISTERS; ++r) {
            const Lanes entries = load(source + r * LANES);
            for (Int j = 0; j < STRIP; ++j) sums[j][r] = plus_product(sums[j][r], entries, broadcast(scaled[j]));
        }
    }
    for (Int j = 0; j < STRIP; ++j)
        for (Int r = 0; r < REGISTERS; ++r) store(tile[j] + r * LANES, sums[j][r]);
}

template <Int WIDTH, class Real>
GX_INLINE void subtract_tile(const Tile& tile, const Int* places, Int rows, Real* const* columns) {
    for (Int i = 0; i < rows;) {
        const Index place = places[i];
        if (i + LANES <= rows && places[i + LANES - 1] == place + LANES - 1) {
            for (Int j = 0; j < WIDTH; ++j) store(columns[j] + place, load(columns[j] + place) - load(tile[j] + i));
            i += LANES;
        } else {
            for (Int j = 0; j < WIDTH; ++j) columns[j][place] -= Real(tile[j][i]);
            ++i;
        }
    }
}

template <class Real>
void subtract_by_tiles(const Update<Real> update) {
    const Index stride = update.source_stride;
    for (Int left = 0; left < update.width; left += STRIP) {
        const Int width = std::min(STRIP, update.width - left);
        double scaled[WIDEST * STRIP];
        Real* columns[STRIP];
        for (Int j = 0; j < STRIP; ++j) columns[j] = update.target_column(left + std::min(j, width - 1));
        for (Int k = 0; k < update.depth; ++k)
            for (Int j = 0; j < STRIP; ++j)
                scaled[k * STRIP + j] = update.source[k * stride + left + j] * update.pivots[k];
        for (Int top = left; top < update.height; top += TILE_ROWS) {
            const Int rows = std::min(TILE_ROWS, update.height - top);
            Tile tile;
            if (rows > 2 * LANES) {
                multiply_tile<3>(update.source + top, stride, update.depth, scaled, tile);
            } else if (rows > LANES) {
                multiply_tile<2>(update.source + top, stride, update.depth, scaled, tile);
            } else {
                multiply_tile<1>(update.source + top, stride, update.depth, scaled, tile);
            }
            const Int* const places = update.places + top;
            with_strip_width(width, [&](auto fixed_width) { subtract_tile<fixed_width>(tile, places, rows, columns); });
        }
    }
}

// With one column of L there is nothing to sum in registers.
template <class Real>
void subtract_rank_one(const Update<Real> update) {
    for (Int j = 0; j < update.width; ++j) {
        Real* const column = update.target_column(j);
        const double scaled = update.source[j] * update.pivots[0];
        for (Int i = j; i < update.height; ++i)
            column[update.places[i]] = Real(minus_product(column[update.places[i]], update.source[i], scaled));
    }
}

constexpr Index BLAS_WORKSPACE = WIDEST * (WIDEST + BLAS_ROWS);

template <class Real>
void subtract_by_blas(const Update<Real>& update, const Routine& gemm, Real* workspace) {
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
        gemm("N", "T", Index(count), Index(width), Index(depth), Real(-1), update.source + top, update.source_stride,
             scaled, Index(width), Real(in_place), result, in_place ? update.target_stride : Index(count));
        if (in_place) continue;
        for (Int j = 0; j < width; ++j) {
            Real* const column = update.target_column(j);
            for (Int i = std::max(0, j - top); i < count; ++i) column[places[i]] += product[j * count + i];
        }
    }
}

}  // namespace
}  // namespace gx::ldl
