// The sweeps that scale a matrix. Their twins, in backends/twins/sweeps.py, say what they do. Units are stacked.
#include <algorithm>
#include <cmath>

#include "reading.hpp"

namespace {

using namespace gx;

// The count of the entries in each row and in each column, and the sum of their logarithms.
struct Census {
    Numbers in_row, in_column, row_logs, column_logs;

    explicit Census(const Reading& reading)
        : in_row(reading.rows), in_column(reading.columns), row_logs(reading.rows), column_logs(reading.columns) {
        Numbers logs(reading.loose_count());
        write_logs(reading.loose_values(), reading.loose_count(), logs.data());
        reading.each_loose_entry([&](Index row, Index column, Index k) {
            in_row[row] += 1;
            in_column[column] += 1;
            row_logs[row] += logs[k];
            column_logs[column] += logs[k];
        });
        const Numbers ones(reading.columns, 1.0);
        reading.each_piece([&](Index row, Piece piece) {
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

// Add weight * amount(row, the row's sum of weight * x) to the sum of each column. `amounts` keeps those.
template <class Weight, class Amount>
void sweep(const Reading& reading, const double* x, Amount amount, double* amounts, double* sums) {
    if (reading.has_whole_rows()) {  // each is then fetched once
        reading.each_piece([&](Index row, const Piece& piece) {
            amounts[row] = amount(row, gather<Weight>(piece, x));
            scatter<Weight>(piece, amounts[row], sums);
        });
        return;
    }
    auto weight = [values = reading.loose_values()](Index k) { return Weight::stored(values[k]); };
    std::fill_n(amounts, reading.rows, 0.0);
    reading.each_loose_entry([=](Index row, Index column, Index k) { amounts[row] += weight(k) * x[column]; });
    reading.each_piece([=](Index row, const Piece& piece) { amounts[row] += gather<Weight>(piece, x); });
    for (Index row = 0; row < reading.rows; ++row) amounts[row] = amount(row, amounts[row]);
    reading.each_loose_entry([=](Index row, Index column, Index k) { sums[column] += amounts[row] * weight(k); });
    reading.each_piece([=](Index row, const Piece& piece) { scatter<Weight>(piece, amounts[row], sums); });
}

double one_if_zero(double value) { return value + double(value == 0); }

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
    require(curvature.size() == n && slope.size() == n && strip_width > 0, "the objective does not match A");
    Vector units = Vector::zeros({n + m});
    const Unlocked unlocked(double(geometric_sweeps + sum_sweeps) * (A.stored() + n));
    Numbers objective(2 * n), sums(n);
    for (Index j = 0; j < n; ++j) objective[j] = std::sqrt(curvature[j]);
    std::copy_n(slope.data(), n, objective.data() + n);
    const Reading reading(A, objective, strip_width);
    const Census census(reading);
    Numbers amounts(reading.rows);
    double* columns = units.data();

    auto log_of_row = [&](Index row, double total) { return (census.row_logs[row] + total) / census.in_row[row]; };
    for (Index done = 0; done < geometric_sweeps; ++done) {
        sweep<Presence>(reading, columns, log_of_row, amounts.data(), sums.data());
        for (Index j = 0; j < n; ++j) {
            columns[j] = (sums[j] - census.column_logs[j]) / census.in_column[j];
            sums[j] = 0;
        }
    }
    for (Index j = 0; j < n; ++j) columns[j] = std::exp(columns[j]);

    auto inverse_of_row = [&](Index row, double total) { return census.in_row[row] / one_if_zero(total); };
    for (Index done = 0; done < sum_sweeps; ++done) {
        sweep<Size>(reading, columns, inverse_of_row, amounts.data(), sums.data());
        divide_where_positive(census.in_column.data(), sums.data(), columns, n);
        std::fill(sums.begin(), sums.end(), 0.0);
    }
    for (Index row = 0; row < m; ++row) units[n + row] = 1 / amounts[row];
    return units;
}

Vector equilibrate(const Matrix& A, const Given& curvature, const Given& start, Index sweeps, Index strip_width) {
    const Index n = A.columns, m = A.rows;
    require(curvature.size() == n && start.size() == n + m && strip_width > 0, "the units do not match the matrix");
    Vector units = Vector::copy_of(start.data(), n + m);
    const Unlocked unlocked(double(sweeps) * (A.stored() + n));
    const Numbers nothing;
    const Reading reading(A, nothing, strip_width);
    Numbers peaks(n + m), inverses(m);
    double *columns = units.data(), *row_units = columns + n, *row_peaks = peaks.data() + n;
    for (Index done = 0; done < sweeps; ++done) {
        for (Index j = 0; j < n; ++j) peaks[j] = curvature[j] * columns[j] * columns[j];
        std::fill_n(row_peaks, m, 0.0);
        for (Index row = 0; row < m; ++row) inverses[row] = 1 / row_units[row];
        reading.each_loose_entry([&](Index row, Index column, Index k) {
            const double entry = std::fabs(A.values[k]) * columns[column] * inverses[row];
            peaks[column] = larger(entry, peaks[column]);
            row_peaks[row] = larger(entry, row_peaks[row]);
        });
        reading.each_piece([&](Index row, const Piece& piece) {
            row_peaks[row] = larger(raise_peaks(piece, columns, inverses[row], peaks.data()), row_peaks[row]);
        });
        for (double& peak : peaks) peak = std::sqrt(one_if_zero(peak));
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
