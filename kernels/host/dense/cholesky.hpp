// The Cholesky factor U'U of a small dense matrix, a block of rows at a time.
#pragma once

#include "rows.hpp"

namespace gx {
namespace {

class Cholesky {
   public:
    const Index order;
    const Index height;  // the identity extends the matrix to whole blocks
    // The matrix's upper triangle, and then U above its diagonal. A row begins with its block on the diagonal.
    const Table upper;

    explicit Cholesky(Index order)
        : order(order), height(padded(order)), upper(height + 1, height), inverses(upper[height]) {}

    double diagonal(Index row) const { return 1 / inverses[row]; }

    // Take a symmetric matrix in C order, or zeros if there is none.
    void fill(const double* matrix) {
        for (Index i = 0; i < height; ++i) {
            Index k = start_of_block(i);
            if (matrix && i < order) {
                copy_padded(upper[i] + k, matrix + i * order + k, order - k);
                k = height;
            }
            for (; k < height; k += LANES) store(upper[i] + k, Lanes{});
            if (i >= order) upper[i][i] = 1;
        }
    }

    // Returns whether the matrix is positive definite.
    bool factorize() {
        for (Index i = 0; i < height; i += BLOCK) {
            subtract_products(upper.from(i, 0), upper.from(0, i), upper, i, i, height);
            Corner corner;
            if (!corner.factorize(upper.from(i, i))) return false;
            corner.divide(upper.from(i, i + BLOCK), height - i - BLOCK);
            for (int r = 0; r < BLOCK; ++r) {
                inverses[i + r] = corner.inverses[r];
                for (int c = r + 1; c < BLOCK; ++c) upper[i + r][i + c] = corner.above[r][c];
            }
        }
        return true;
    }

    // Overwrite some columns with U'^-1 times them. They are 0 above the block that starts at row `first`.
    void divide(Rows target, Index first, Index width) const {
        for (Index i = first; i < height; i += BLOCK) {
            subtract_products(target.from(i, 0), upper.from(first, i), target.from(first, 0), i - first, 0, width);
            corner_at(i).divide(target.from(i, 0), width);
        }
    }

    // In place, on a vector that zeros pad to the height.
    void solve(double* vector) const {
        for (Index i = 0; i < height; i += BLOCK) {
            corner_at(i).solve_forward(vector + i);
            subtract_rows(vector, vector + i, upper.from(i, 0), BLOCK, i + BLOCK, height);
        }
        for (Index i = height - BLOCK; i >= 0; i -= BLOCK) {
            double known[BLOCK];
            const Index next = i + BLOCK;
            multiply_block<BLOCK>(known, upper[i] + next, upper.stride, vector + next, height - next);
            corner_at(i).solve_backward(vector + i, known);
        }
    }

   private:
    double* const inverses;  // of U's diagonal

    // A block on U's diagonal, which stays in registers.
    struct Corner {
        double above[BLOCK][BLOCK], inverses[BLOCK];

        GX_INLINE bool factorize(const Rows& block) {
            for (int r = 0; r < BLOCK; ++r) {
                for (int c = r; c < BLOCK; ++c) {
                    above[r][c] = block[r][c];
                    for (int j = 0; j < r; ++j) above[r][c] -= above[j][r] * above[j][c];
                }
                if (!(above[r][r] > 0)) return false;
                inverses[r] = 1 / __builtin_sqrt(above[r][r]);
                for (int c = r + 1; c < BLOCK; ++c) above[r][c] *= inverses[r];
            }
            return true;
        }

        GX_INLINE void divide(Rows block, Index width) const {
            for (Index k = 0; k < width; k += LANES) {
                Lanes found[BLOCK];
                for (int r = 0; r < BLOCK; ++r) {
                    found[r] = load(block[r] + k);
                    for (int j = 0; j < r; ++j) found[r] = minus_product(found[r], broadcast(above[j][r]), found[j]);
                    found[r] *= inverses[r];
                    store(block[r] + k, found[r]);
                }
            }
        }

        GX_INLINE void solve_forward(double* vector) const {
            for (int r = 0; r < BLOCK; ++r) {
                double rest = vector[r];
                for (int j = 0; j < r; ++j) rest -= above[j][r] * vector[j];
                vector[r] = rest * inverses[r];
            }
        }

        GX_INLINE void solve_backward(double* vector, const double* known) const {
            for (int r = BLOCK - 1; r >= 0; --r) {
                double rest = vector[r] - known[r];
                for (int c = BLOCK - 1; c > r; --c) rest -= above[r][c] * vector[c];
                vector[r] = rest * inverses[r];
            }
        }
    };

    GX_INLINE Corner corner_at(Index i) const {
        Corner corner;
        for (int r = 0; r < BLOCK; ++r) {
            corner.inverses[r] = inverses[i + r];
            for (int c = r + 1; c < BLOCK; ++c) corner.above[r][c] = upper[i + r][i + c];
        }
        return corner;
    }
};

}  // namespace
}  // namespace gx
