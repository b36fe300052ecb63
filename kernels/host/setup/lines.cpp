// What the set-up asks about each row or column of a matrix.
#include <algorithm>
#include <cmath>
#include <vector>

#include "matrix.hpp"

namespace {

using namespace gx;

void require_square(const Matrix& H) { require(H.rows == H.columns, "a kernel needs a square matrix"); }

double diagonal_entry(const Matrix& H, Index row) {
    if (H.is_dense()) return H.dense_row(row)[row];
    for (Index k = H.starts[row]; k < H.starts[row + 1]; ++k)
        if (H.indices[k] == row) return H.values[k];
    return 0;
}

// Four sums at once, since each addition would otherwise wait for the last.
double sum_of_sizes(const double* values, Index size) {
    double sums[4] = {};
    Index k = 0;
    for (; k + 4 <= size; k += 4)
        for (int lane = 0; lane < 4; ++lane) sums[lane] += std::fabs(values[k + lane]);
    for (; k < size; ++k) sums[0] += std::fabs(values[k]);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

Vector diagonal_of(const Matrix& H) {
    require_square(H);
    Vector diagonal = Vector::empty({H.rows});
    const Unlocked unlocked(H.is_dense() ? H.rows : H.stored());
    for (Index row = 0; row < H.rows; ++row) diagonal[row] = diagonal_entry(H, row);
    return diagonal;
}

// Each row's diagonal entry, and the sum of the sizes of its others.
Object diagonal_and_rest(const Matrix& H) {
    require_square(H);
    const Vector diagonal = Vector::zeros({H.rows}), rest = Vector::empty({H.rows});
    {
        const Unlocked unlocked(H.stored());
        for (Index row = 0; row < H.rows; ++row) {
            double sum = 0;
            if (H.is_dense()) {
                const double* entries = H.dense_row(row);
                diagonal[row] = entries[row];
                sum = sum_of_sizes(entries, row) + sum_of_sizes(entries + row + 1, H.columns - row - 1);
            } else {
                H.each_in_row(row, [&](Index column, double value) {
                    if (column == row) diagonal[row] += value;
                    if (column != row) sum += std::fabs(value);
                });
            }
            rest[row] = sum;
        }
    }
    return tuple_of(diagonal, rest);
}

// The diagonal's sizes; where it is 0, the row's largest.
Vector curvatures(const Matrix& H) {
    Vector sizes = diagonal_of(H);
    const Unlocked unlocked(H.stored());
    for (Index row = 0; row < H.rows; ++row) {
        double size = std::fabs(sizes[row]);
        if (size == 0) H.each_in_row(row, [&](Index, double value) { size = std::max(size, std::fabs(value)); });
        sizes[row] = size;
    }
    return sizes;
}

// The largest size in each row, with the columns in these units.
Vector row_peaks(const Matrix& A, const Given& units) {
    require(units.size() == A.columns, "the units do not match the matrix");
    Vector peaks = Vector::empty({A.rows});
    const Unlocked unlocked(A.stored());
    for (Index row = 0; row < A.rows; ++row) {
        double peak = 0;
        A.each_in_row(row, [&](Index j, double value) { peak = std::max(peak, std::fabs(value) * units[j]); });
        peaks[row] = peak;
    }
    return peaks;
}

// |A|' weights
Vector column_totals(const Matrix& A, const Given& weights) {
    require(weights.size() == A.rows, "the weights do not match the matrix");
    Vector totals = Vector::zeros({A.columns});
    const Unlocked unlocked(A.stored());
    for (Index row = 0; row < A.rows; ++row) {
        const double weight = weights[row];
        if (weight == 0) continue;
        A.each_in_row(row, [&](Index column, double value) { totals[column] += std::fabs(value) * weight; });
    }
    return totals;
}

Vector transposed_product(const Matrix& A, const Given& y) {
    require(y.size() == A.rows, "a vector does not match its matrix");
    Vector sums = Vector::zeros({A.columns});
    const Unlocked unlocked(A.stored());
    for (Index row = 0; row < A.rows; ++row)
        A.each_in_row(row, [&, weight = y[row]](Index column, double value) { sums[column] += value * weight; });
    return sums;
}

// AA' for a few sparse rows, as the sum of the outer products of the columns. Those are collected a block at a time.
Vector gram_of_rows(const Matrix& A) {
    constexpr Index BLOCK = 128;
    require(!A.is_dense(), "gram_of_rows needs a sparse matrix");
    const Index m = A.rows;
    Vector gram = Vector::zeros({m, m});
    const Unlocked unlocked(double(A.stored()) * m);
    std::vector<Index> next(A.starts.begin(), A.starts.end()), rows(BLOCK * m);
    std::vector<double> values(BLOCK * m);
    for (Index first = 0; first < A.columns; first += BLOCK) {
        Index counts[BLOCK] = {};
        for (Index row = 0; row < m; ++row) {
            double* products = gram.data() + row * m;
            Index k = next[row];
            for (; k < A.starts[row + 1] && A.indices[k] < first + BLOCK; ++k) {
                const Index column = A.indices[k] % BLOCK, begin = column * m;
                const Index last = begin + std::min(counts[column]++, row);  // in range even if an entry is repeated
                const double value = values[last] = A.values[k];
                rows[last] = row;
                for (Index other = begin; other <= last; ++other) products[rows[other]] += value * values[other];
            }
            next[row] = k;
        }
    }
    for (Index row = 0; row < m; ++row)
        for (Index other = 0; other < row; ++other) gram[other * m + row] = gram[row * m + other];
    return gram;
}

// For the matrix with this diagonal, plus `added`, and these sums off it: whether a row shows that it is not
// semidefinite, and whether in every row the diagonal entry, enlarged by the share `shift`, dominates.
Object dominance(const Given& diagonal, double added, const Given& rest, double shift) {
    require(diagonal.size() == rest.size(), "the diagonal does not match the sums");
    bool refuted = false, dominant = true;
    for (Index k = 0; k < diagonal.size(); ++k) {
        const double entry = diagonal[k] + added;
        refuted |= entry < 0 || (entry == 0 && rest[k] > 0);
        dominant &= rest[k] <= (1 + shift) * entry;
    }
    return tuple_of(refuted, dominant);
}

}  // namespace

EXPORT(bind<diagonal_of>("diagonal_of"), bind<diagonal_and_rest>("diagonal_and_rest"), bind<curvatures>("curvatures"),
       bind<row_peaks>("row_peaks"), bind<column_totals>("column_totals"), bind<gram_of_rows>("gram_of_rows"),
       bind<transposed_product>("transposed_product"), bind<dominance>("dominance"));
