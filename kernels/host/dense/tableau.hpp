// The tableau of the dual active-set method: the terms' Gram matrix [I; A] H^-1 [I; A]', swept on the active ones.
//
// It is never formed. It is the part of a given Gram matrix that no sweep has touched, plus a weighted sum of the
// outer products of some rows: one for each sweep, after the n of the Gram matrix's root if none is given.
#pragma once

#include "cholesky.hpp"

namespace gx {
namespace {

// As in backends/twins/dual_active_set.py.
constexpr double SINGULAR = 1e-11;

// Make the first rows of `root` U'^-1 [I A'], where H + shift I = U'U. Returns whether that is positive definite.
inline bool find_root(Cholesky& factor, const double* H, const double* A, Index m, double shift, const Rows& root) {
    const Index n = factor.order;
    factor.fill(H);
    for (Index j = 0; j < n; ++j) factor.upper[j][j] += shift;
    if (!factor.factorize()) return false;
    for (Index j = 0; j < n; ++j)
        if (!(factor.diagonal(j) * factor.diagonal(j) > SINGULAR * H[j * n + j])) return false;

    clear(root[0], factor.height * root.stride);
    for (Index j = 0; j < n; ++j) root[j][j] = 1;
    transpose(root[0] + n, root.stride, A, n, m, n);
    // U'^-1 is a lower triangle, so it is found in strips that start lower and lower.
    constexpr Index STRIP = 3 * BLOCK;
    Index column = 0;
    for (; column + STRIP <= n; column += STRIP) factor.divide(root.from(0, column), column, STRIP);
    factor.divide(root.from(0, column), 0, root.stride - column);
    return true;
}

class Tableau {
   public:
    // `gram` may be null.
    Tableau(Index n, Index size, const double* gram, Index most_sweeps)
        : n(n), size(size), width(padded(size)), capacity(most_sweeps + padded(n)), gram(gram), factor(gram ? 0 : n),
          rows(capacity + 1, size), by_row(2, capacity), first_rows(new Index[size]) {}

    // Undo all sweeps. Returns whether H + shift I is positive definite.
    bool start(const double* H, const double* A, double shift) {
        const Index root_rows = count = gram ? 0 : n;
        for (Index k = 0; k < width; k += LANES) store(unswept + k, broadcast(1));
        for (Index k = 0, end = size; k < end; ++k) first_rows[k] = k < root_rows ? k : 0;
        for (Index j = 0; j < root_rows; ++j) weights[j] = 1;
        return gram || find_root(factor, H, A, size - n, shift, rows);
    }

    Index sweeps() const { return gram ? count : count - n; }

    // Before any sweep.
    void find_diagonal(double* diagonal) const {
        for (Index k = 0; k < width; k += LANES) {
            Lanes squares = {};
            for (Index j = k + LANES <= n ? k : 0; j < count; ++j)
                squares = plus_product(squares, load(rows[j] + k), load(rows[j] + k));
            store(diagonal + k, squares);
        }
        for (Index k = 0; gram && k < size; ++k) diagonal[k] = gram[k * size + k];
    }

    // It is built where `sweep` will keep it, and so lasts until the next one is asked for.
    const double* column(Index term) {
        double* column = rows[count];
        Index k = 0;
        if (gram && unswept[term]) {
            const double* given = gram + term * size;
            for (; k + LANES <= size; k += LANES) store(column + k, load(given + k) * load(unswept + k));
            for (; k < size; k += LANES) store(column + k, load_first(given + k, size - k) * load(unswept + k));
        }
        for (; k < width; k += LANES) store(column + k, Lanes{});
        const Index first = first_rows[term];
        const Rows entries = rows.from(0, term);
        for (Index j = first; j < count; ++j) amounts[j] = -weights[j] * *entries[j];
        subtract_rows(column, amounts + first, rows.from(first, 0), count - first, 0, width);
        return column;
    }

    // Sweep on the term whose column was the last one asked for. The sign is -1 if it joins, and 1 if it leaves.
    void sweep(Index term, double sign) {
        for (Index j = first_rows[term]; j < count; ++j) rows[j][term] = 0;
        weights[count] = -1 / rows[count][term];
        rows[count][term] = sign;
        unswept[term] = 0;
        first_rows[term] = count++;
    }

    // product = tableau @ causes, where only the variables have causes and nothing has been swept.
    void multiply_unswept(double* product, const double* causes) { multiply(product, causes, padded(n), size); }

    // The same after sweeps. An inactive row of A must have no cause.
    void multiply(double* product, const double* causes) { multiply(product, causes, width, size); }

    // The same, but the entry of an inactive row of A is meaningless.
    void multiply_for_answer(double* product, const double* causes) { multiply(product, causes, width, n); }

   private:
    const Index n, size, width, capacity;
    const double* const gram;
    Cholesky factor;
    const Table rows, by_row;
    const std::unique_ptr<Index[]> first_rows;  // a term's entry is 0 in the rows before this one
    double* const unswept = rows[capacity];     // 1 for a term that has never been swept, and otherwise 0
    double* const weights = by_row[0];
    double* const amounts = by_row[1];
    Index count = 0;

    void multiply(double* product, const double* causes, Index caused, Index gram_columns) {
        clear(product, width);
        if (gram) {
            for (Index j = 0; j < n; ++j) amounts[j] = -causes[j] * unswept[j];
            const Index whole = start_of_block(gram_columns);  // its rows are not padded
            subtract_rows(product, amounts, {const_cast<double*>(gram), size}, n, 0, whole);
            multiply_rows(product + whole, gram + whole * size, size, gram_columns - whole, amounts, n);
            for (Index k = whole; k < gram_columns; ++k) product[k] = -product[k];
            for (Index k = 0; k < gram_columns; ++k) product[k] *= unswept[k];
        }
        multiply_rows(amounts, rows[0], width, count, causes, caused);
        for (Index j = 0; j < count; ++j) amounts[j] *= -weights[j];
        subtract_rows(product, amounts, rows, count, 0, width);
    }
};

}  // namespace
}  // namespace gx
