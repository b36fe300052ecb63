// LU with partial pivoting of a small dense matrix. No rows are exchanged: each column remembers its pivot's row.
#pragma once

#include "rows.hpp"

namespace gx {
namespace {

class PivotedLU {
   public:
    const Index order;
    // The matrix's columns, and then U's without the pivots.
    const Table columns;

    explicit PivotedLU(Index order)
        : order(order), columns(2 * order + 2, order), multipliers(columns.from(order, 0)),
          inverses(columns[2 * order]), unused(columns[2 * order + 1]), pivots(new Index[order]) {}

    // Returns whether the matrix is nonsingular.
    bool factorize() {
        clear(unused, columns.stride);
        for (Index k = 0; k < order; ++k) unused[k] = 1;
        for (Index first = 0; first < order; first += BLOCK) {
            const Index end = lesser(first + BLOCK, order);
            for (Index k = first; k < end; ++k) {
                if (!choose_pivot(k)) return false;
                for (Index j = k + 1; j < end; ++j) eliminate(columns[j], k);
            }
            if (end < order) eliminate_block(first);
        }
        return true;
    }

    // `rhs` is padded, and is overwritten.
    void solve(double* rhs, double* solution) const {
        for (Index k = 0; k < order; ++k) eliminate(rhs, k);
        for (Index k = order - 1; k >= 0; --k) {
            solution[k] = rhs[pivots[k]] * inverses[k];
            subtract_multiple(rhs, solution[k], columns[k], columns.stride);
        }
    }

   private:
    const Rows multipliers;  // L's columns, without the ones
    double* const inverses;  // of the pivots
    double* const unused;    // 1 for a row that has no pivot yet, and otherwise 0
    const std::unique_ptr<Index[]> pivots;

    // Take the largest entry of the column in an unused row, and divide the column between L and U.
    bool choose_pivot(Index k) {
        double *column = columns[k], *below = multipliers[k];
        const Index width = columns.stride;
        const Largest pivot = find_largest(width, [&](Index i) { return fabs(load(column + i)) * load(unused + i); });
        if (!(pivot.value > 0)) return false;
        pivots[k] = pivot.place;
        const double inverse = inverses[k] = 1 / column[pivot.place];
        Lanes here = lane_numbers();
        for (Index i = 0; i < width; i += LANES, here += LANES) {
            const Mask is_pivot = equal(here, broadcast(double(pivot.place)));
            const Lanes entries = where(is_pivot, Lanes{}, load(column + i));
            const Lanes still_unused = where(is_pivot, Lanes{}, load(unused + i));
            store(unused + i, still_unused);
            store(below + i, entries * still_unused * inverse);
            store(column + i, entries - entries * still_unused);
        }
        return true;
    }

    void eliminate(double* vector, Index k) const {
        subtract_multiple(vector, vector[pivots[k]], multipliers[k], columns.stride);
    }

    // `eliminate` with a block of pivots in all the later columns, with one pass over each that it changes.
    void eliminate_block(Index first) {
        const Rows block = multipliers.from(first, 0), all = columns;
        Index rows[BLOCK];
        double corner[BLOCK][BLOCK];
        for (int r = 0; r < BLOCK; ++r) {
            rows[r] = pivots[first + r];
            for (int c = 0; c < r; ++c) corner[r][c] = block[c][rows[r]];
        }
        for (Index j = first + BLOCK; j < order; ++j) {
            double* column = all[j];
            double amounts[BLOCK], total = 0;
            for (int r = 0; r < BLOCK; ++r) {
                amounts[r] = column[rows[r]];
                total += __builtin_fabs(amounts[r]);
                for (int c = 0; c < r; ++c) amounts[r] -= corner[r][c] * amounts[c];
            }
            if (total == 0) continue;
            for (Index i = 0; i < all.stride; i += LANES) {
                Lanes entries = load(column + i);
                for (int r = 0; r < BLOCK; ++r)
                    entries = minus_product(entries, broadcast(amounts[r]), load(block[r] + i));
                store(column + i, entries);
            }
            // U must hold the very amounts that were used, and the lanes round them differently.
            for (int r = 1; r < BLOCK; ++r) column[rows[r]] = amounts[r];
        }
    }
};

}  // namespace
}  // namespace gx
