// The tableau of the dual active-set method: the terms' Gram matrix [I; A] H^-1 [I; A]', swept on the active ones.
//
// It is never formed. It is the part of the Gram matrix that no sweep has touched, plus a weighted sum of the outer
// products of some rows, one for each sweep. The Gram matrix is given, or is known by its root.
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

// gram = root' @ root, where the root's first n columns are a lower triangle.
inline void multiply_out(Rows root, Index n, Index size, double* gram) {
    const Table block(BLOCK, size);
    for (Index i = 0; i < size; i += BLOCK) {
        const Index first = i + BLOCK <= n ? i : 0;
        clear(block[0], BLOCK * block.stride);
        subtract_products(block, root.from(first, i), root.from(first, 0), n - first, i, root.stride);
        for (Index row = i; row < lesser(i + BLOCK, size); ++row)
            for (Index k = row; k < size; ++k) gram[row * size + k] = gram[k * size + row] = -block[row - i][k];
    }
}

class Tableau {
   public:
    // `gram` may be null.
    Tableau(Index n, Index size, const double* gram, Index most_sweeps)
        : n(n), size(size), width(padded(size)), capacity(most_sweeps + 1), given(gram), gram(gram),
          factor(gram ? 0 : n), rows(capacity + 1 + factor.height, size), by_row(3, capacity + n),
          first_rows(new Index[size]) {}

    // Returns whether H + shift I is positive definite.
    bool take_matrices(const double* H, const double* A, double shift) {
        gram = given;
        root_uses = 0;
        return gram || find_root(factor, H, A, size - n, shift, root);
    }

    // Form the Gram matrix, once the products with its root have cost about as much as that does.
    void form_gram_if_it_pays() {
        if (gram || size > lesser(LARGEST_GRAM, MOST_TERMS_PER_VARIABLE * n) || root_uses < size / 4) return;
        if (!formed) formed.reset(new double[size * size]);
        multiply_out(root, n, size, formed.get());
        gram = formed.get();
    }

    void undo_sweeps() {
        count = 0;
        for (Index k = 0; k < width; k += LANES) store(unswept + k, broadcast(1));
        std::memset(first_rows.get(), 0, size * sizeof(Index));
    }

    Index sweeps() const { return count; }

    // The Gram matrix's.
    void find_diagonal(double* diagonal) const {
        for (Index k = 0; k < width; k += LANES) {
            Lanes squares = {};
            for (Index j = k + LANES <= n ? k : 0; !gram && j < n; ++j)
                squares = plus_product(squares, load(root[j] + k), load(root[j] + k));
            store(diagonal + k, squares);
        }
        for (Index k = 0; gram && k < size; ++k) diagonal[k] = gram[k * size + k];
    }

    // It is built where `sweep` will keep it, and so lasts until the next one is asked for.
    const double* column(Index term) {
        double* column = rows[count];
        Index k = 0;
        if (gram && unswept[term]) {
            const double* entries = gram + term * size;
            for (; k + LANES <= size; k += LANES) store(column + k, load(entries + k) * load(unswept + k));
            for (; k < size; k += LANES) store(column + k, load_first(entries + k, size - k) * load(unswept + k));
        }
        for (; k < width; k += LANES) store(column + k, Lanes{});
        if (!gram && unswept[term]) {
            for (Index j = 0; j < n; ++j) amounts[j] = -root[j][term];
            subtract_root(column, width);
        }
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

    // product = tableau @ causes. An inactive row of A must have no cause.
    void multiply(double* product, const double* causes) { multiply(product, causes, size); }

    // The same, but the entry of an inactive row of A is meaningless.
    void multiply_for_answer(double* product, const double* causes) { multiply(product, causes, n); }

   private:
    // A Gram matrix is not formed if it would leave the cache far behind, or dwarf the problem's own data.
    static constexpr Index LARGEST_GRAM = 2048, MOST_TERMS_PER_VARIABLE = 16;

    const Index n, size, width, capacity;
    const double *const given, *gram;
    std::unique_ptr<double[]> formed;
    Cholesky factor;
    const Table rows, by_row;
    const std::unique_ptr<Index[]> first_rows;  // a term's entry is 0 in the rows before this one
    double* const unswept = rows[capacity];     // 1 for a term that has never been swept, and otherwise 0
    const Rows root = rows.from(capacity + 1, 0);
    double* const weights = by_row[0];
    double* const amounts = by_row[1];
    double* const forces = by_row[2];
    Index count = 0, root_uses = 0;

    // Subtract root' @ amounts from some zeros, on the terms that have not been swept.
    void subtract_root(double* zeros, Index end) {
        subtract_rows(zeros, amounts, root, n, 0, end);
        for (Index k = 0; k < end; k += LANES) store(zeros + k, load(zeros + k) * load(unswept + k));
        ++root_uses;
    }

    void multiply(double* product, const double* causes, Index gram_columns) {
        clear(product, width);
        for (Index j = 0; j < n; ++j) forces[j] = -causes[j] * unswept[j];
        if (gram) {
            const Index whole = start_of_block(gram_columns);  // its rows are not padded
            subtract_rows(product, forces, {const_cast<double*>(gram), size}, n, 0, whole);
            multiply_rows(product + whole, gram + whole * size, size, gram_columns - whole, forces, n);
            for (Index k = whole; k < gram_columns; ++k) product[k] = -product[k];
            for (Index k = 0; k < gram_columns; ++k) product[k] *= unswept[k];
        } else {
            multiply_rows(amounts, root[0], width, n, forces, n);
            subtract_root(product, padded(gram_columns));
        }
        multiply_rows(amounts, rows[0], width, count, causes, width);
        for (Index j = 0; j < count; ++j) amounts[j] *= -weights[j];
        subtract_rows(product, amounts, rows, count, 0, width);
    }
};

}  // namespace
}  // namespace gx
