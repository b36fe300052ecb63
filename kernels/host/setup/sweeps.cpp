// The sweeps that scale a matrix. Their twins, in backends/twins/sweeps.py, say what they do. Units are stacked.
#include <algorithm>
#include <cmath>
#include <vector>

#include "matrix.hpp"
#include "pieces.hpp"

namespace {

using namespace gx;
using Numbers = std::vector<double>;

// Strips pay only if they leave pieces of rows this long.
constexpr Index SHORTEST_PIECE = 32;

// A matrix, and dense rows below it. Long rows are read in strips of columns, whose units stay in cache.
class Rows {
   public:
    const Index count, width, strips;

    Rows(const Matrix& A, const Numbers& below, Index strip_width)
        : count(A.rows + (A.columns ? Index(below.size()) / A.columns : 0)),
          width(A.columns),
          strips(std::max<Index>(1, std::min(width / strip_width, A.stored() / (SHORTEST_PIECE * (A.rows + 1))))),
          A(A),
          below(below.data()),
          cuts(A.starts.data()) {
        if (strips == 1 || A.is_dense()) return;
        const std::int32_t* indices = A.indices.data();
        for (Index row = 0; row < A.rows; ++row)
            for (Index strip = 0; strip < strips; ++strip) {
                const auto* entry = std::lower_bound(indices + A.starts[row], indices + A.starts[row + 1], edge(strip));
                own_cuts.push_back(entry - indices);
            }
        own_cuts.push_back(A.stored());
        cuts = own_cuts.data();
    }

    // visit(row, piece), for each row of each strip.
    template <class Visit>
    void each_piece(Visit visit) const {
        const double* values = A.values.data();
        const std::int32_t* indices = A.indices.data();
        const Index sparse_rows = A.is_dense() ? 0 : A.rows;
        for (Index strip = 0; strip < strips; ++strip) {
            const Index first = edge(strip), size = edge(strip + 1) - first;
            for (Index row = 0; row < sparse_rows; ++row) {
                const Index start = cuts[row * strips + strip], stored = cuts[row * strips + strip + 1] - start;
                visit(row, Piece{values + start, stored == size ? nullptr : indices + start, first, stored});
            }
            for (Index row = sparse_rows; row < count; ++row) {
                const double* entries = row < A.rows ? A.dense_row(row) : below + (row - A.rows) * width;
                visit(row, Piece{entries + first, nullptr, first, size});
            }
        }
    }

   private:
    const Matrix& A;
    const double* below;
    const Index* cuts;  // where each row enters each strip
    std::vector<Index> own_cuts;

    Index edge(Index strip) const { return strip * width / strips; }
};

// The count of the entries in each row and in each column, and the sum of their logarithms.
struct Census {
    Numbers in_row, in_column, row_logs, column_logs;

    explicit Census(const Rows& rows)
        : in_row(rows.count), in_column(rows.width), row_logs(rows.count), column_logs(rows.width) {
        const Numbers ones(rows.width, 1.0);
        Numbers logs;
        rows.each_piece([&](Index row, Piece piece) {
            if (Index(logs.size()) < piece.size) logs.resize(piece.size);
            in_row[row] += gather<Presence>(piece, ones.data());
            scatter<Presence>(piece, 1, in_column.data());
            write_logs(piece.values, piece.size, logs.data());
            piece.values = logs.data();
            row_logs[row] += gather<Value>(piece, ones.data());
            scatter<Value>(piece, 1, column_logs.data());
        });
        for (double& entries : in_row) entries = larger(entries, 1);
        for (double& entries : in_column) entries = larger(entries, 1);
    }
};

// Add weight * amount(row, the row's sum of weight * x) to the sum of each column.
template <class Weight, class Amount>
void sweep(const Rows& rows, const double* x, Amount amount, double* sums) {
    if (rows.strips == 1) {  // each row is then read once
        rows.each_piece([&](Index row, const Piece& piece) {
            scatter<Weight>(piece, amount(row, gather<Weight>(piece, x)), sums);
        });
        return;
    }
    Numbers totals(rows.count);
    rows.each_piece([&](Index row, const Piece& piece) { totals[row] += gather<Weight>(piece, x); });
    for (Index row = 0; row < rows.count; ++row) totals[row] = amount(row, totals[row]);
    rows.each_piece([&](Index row, const Piece& piece) { scatter<Weight>(piece, totals[row], sums); });
}

// Elsewhere the quotients stay as they are.
void divide_where_positive(const double* above, const double* below, double* quotients, Index size) {
    Index k = 0;
    for (; k + LANES <= size; k += LANES) {
        const Lanes divisors = load(below + k);
        store(quotients + k, where(less(Lanes{}, divisors), load(above + k) / divisors, load(quotients + k)));
    }
    for (; k < size; ++k)
        if (below[k] > 0) quotients[k] = above[k] / below[k];
}

// The objective joins A as two more rows: the roots of the curvatures, and the slopes.
Vector balance(const Matrix& A, const Given& curvature, const Given& slope, Index geometric_sweeps, Index sum_sweeps,
               Index strip_width) {
    const Index n = A.columns, m = A.rows;
    require(curvature.size() == n && slope.size() == n && strip_width > 0, "balance got data of the wrong size");
    Vector units = Vector::zeros({n + m});
    const Unlocked unlocked(double(geometric_sweeps + sum_sweeps) * (A.stored() + n));
    Numbers objective(2 * n), sums(n);
    for (Index j = 0; j < n; ++j) objective[j] = std::sqrt(curvature[j]);
    std::copy_n(slope.data(), n, objective.data() + n);
    const Rows rows(A, objective, strip_width);
    const Census census(rows);
    double* columns = units.data();

    auto log_of_row = [&](Index row, double total) { return (census.row_logs[row] + total) / census.in_row[row]; };
    for (Index done = 0; done < geometric_sweeps; ++done) {
        sweep<Presence>(rows, columns, log_of_row, sums.data());
        for (Index j = 0; j < n; ++j) {
            columns[j] = (sums[j] - census.column_logs[j]) / census.in_column[j];
            sums[j] = 0;
        }
    }
    for (Index j = 0; j < n; ++j) columns[j] = std::exp(columns[j]);

    Numbers inverses(rows.count, 1.0);
    auto inverse_of_row = [&](Index row, double total) {
        return inverses[row] = total > 0 ? census.in_row[row] / total : 1;
    };
    for (Index done = 0; done < sum_sweeps; ++done) {
        sweep<Size>(rows, columns, inverse_of_row, sums.data());
        divide_where_positive(census.in_column.data(), sums.data(), columns, n);
        std::fill(sums.begin(), sums.end(), 0.0);
    }
    for (Index row = 0; row < m; ++row) units[n + row] = 1 / inverses[row];
    return units;
}

Vector equilibrate(const Matrix& A, const Given& curvature, const Given& start, Index sweeps, Index strip_width) {
    const Index n = A.columns, m = A.rows;
    require(curvature.size() == n && start.size() == n + m && strip_width > 0, "equilibrate got data of the wrong size");
    Vector units = Vector::copy_of(start.data(), n + m);
    const Unlocked unlocked(double(sweeps) * (A.stored() + n));
    const Numbers nothing;
    const Rows rows(A, nothing, strip_width);
    Numbers peaks(n + m);
    double *columns = units.data(), *row_units = columns + n, *row_peaks = peaks.data() + n;
    for (Index done = 0; done < sweeps; ++done) {
        for (Index j = 0; j < n; ++j) peaks[j] = curvature[j] * columns[j] * columns[j];
        std::fill_n(row_peaks, m, 0.0);
        rows.each_piece([&](Index row, const Piece& piece) {
            row_peaks[row] = larger(raise_peaks(piece, columns, 1 / row_units[row], peaks.data()), row_peaks[row]);
        });
        for (double& peak : peaks) peak = std::sqrt(peak + (peak == 0));
        for (Index j = 0; j < n; ++j) columns[j] /= peaks[j];
        for (Index row = 0; row < m; ++row) row_units[row] *= row_peaks[row];
    }
    return units;
}

// The least size that is not 0, and the largest.
Object extremes(const Given& values) {
    double least = inf, most = 0;
    {
        const Unlocked unlocked(values.size());
        Lanes leasts = broadcast(inf), mosts = {};
        Index k = 0;
        for (; k + LANES <= values.size(); k += LANES) {
            const Lanes sizes = fabs(load(values.data() + k));
            leasts = minimum(leasts, where(equal(sizes, Lanes{}), broadcast(inf), sizes));
            mosts = maximum(mosts, sizes);
        }
        least = min_of(leasts)[0];
        most = max_of(mosts)[0];
        for (; k < values.size(); ++k) {
            if (values[k] != 0) least = std::min(least, std::fabs(values[k]));
            most = std::max(most, std::fabs(values[k]));
        }
    }
    return tuple_of(least, most);
}

}  // namespace

EXPORT(bind<balance>("balance"), bind<equilibrate>("equilibrate"), bind<extremes>("extremes"));
