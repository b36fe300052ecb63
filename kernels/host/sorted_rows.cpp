// A sparse matrix laid out for thousands of products. Rows of one length are taken together, so that the ends of
// their loops are never mispredicted, and in float32 the entries and the vector take half the cache.
#include <cmath>
#include <vector>

#include "crew.hpp"
#include "matrix.hpp"

namespace {

using namespace gx;
using Int = std::int32_t;

// Rows are sorted among about this many entries, whose results stay in cache. That is also a thread's task.
constexpr Index WINDOW_ENTRIES = 8192;
// Rows of this length or more are not sorted, and their sums are split in four.
constexpr Int LONG_ROW = 32;
// Shorter rows of one length are interleaved, this many at a time.
constexpr Int SLICE = 4;
// A smaller entry of the vector is taken for 0, since products with it could be subnormal, and very slow.
constexpr double LEAST_IN_FLOAT32 = 1e-25;

struct SortedRows {
    static constexpr const char* handle_name = "sorted rows";

    struct Run {
        Int length, rows;
    };
    struct Window {
        Index run, row, entry;  // where it starts
    };

    Index height, width;
    bool in_float32;
    std::vector<Window> windows;  // and one more, for the end
    std::vector<Run> runs;
    std::vector<Int> rows, columns;
    std::vector<double> values;
    std::vector<float> rounded_values;

    SortedRows(const Matrix& matrix, bool in_float32)
        : height(matrix.rows), width(matrix.columns), in_float32(in_float32), windows{{0, 0, 0}}, rows(height) {
        columns.reserve(matrix.stored());
        in_float32 ? rounded_values.reserve(matrix.stored()) : values.reserve(matrix.stored());
        for (Index first = 0, end = 0; first < height; first = end) {
            while (end < height && matrix.starts[end] - matrix.starts[first] + end - first < WINDOW_ENTRIES) ++end;
            add_window(matrix, first, end);
            windows.push_back({Index(runs.size()), end, Index(columns.size())});
        }
    }

    template <class Real>
    void multiply(Index window, const Real* entries, const Real* x, double* product) const {
        const Int *row = rows.data() + windows[window].row, *column = columns.data() + windows[window].entry;
        entries += windows[window].entry;
        for (Index number = windows[window].run; number < windows[window + 1].run; ++number) {
            const auto [length, count] = runs[number];
            typedef Real Slice __attribute__((vector_size(SLICE * sizeof(Real))));
            Int done = 0;
            for (; length < LONG_ROW && done + SLICE <= count; done += SLICE) {
                Slice sums = {}, slice;
                for (Int k = 0; k < length; ++k, entries += SLICE, column += SLICE) {
                    std::memcpy(&slice, entries, sizeof slice);
                    sums += slice * Slice{x[column[0]], x[column[1]], x[column[2]], x[column[3]]};
                }
                for (Int lane = 0; lane < SLICE; ++lane) product[*row++] = sums[lane];
            }
            for (; done < count; ++done, entries += length, column += length)
                product[*row++] = one_row(entries, column, length, x);
        }
    }

   private:
    void add_window(const Matrix& matrix, Index first, Index end) {
        auto length = [&](Index row) { return Int(matrix.starts[row + 1] - matrix.starts[row]); };
        Index places[LONG_ROW + 2] = {first};
        for (Index row = first; row < end; ++row) ++places[std::min(length(row), LONG_ROW) + 1];
        for (Int k = 0; k <= LONG_ROW; ++k) places[k + 1] += places[k];
        for (Index row = first; row < end; ++row) rows[places[std::min(length(row), LONG_ROW)]++] = Int(row);
        for (Index k = first; k < end;) {
            Run run{length(rows[k]), 1};
            while (k + run.rows < end && length(rows[k + run.rows]) == run.length) ++run.rows;
            runs.push_back(run);
            for (const Index last = k + run.rows; k < last;) {
                const Int together = run.length < LONG_ROW && k + SLICE <= last ? SLICE : 1;
                for (Int j = 0; j < run.length; ++j)
                    for (Int lane = 0; lane < together; ++lane) add_entry(matrix, matrix.starts[rows[k + lane]] + j);
                k += together;
            }
        }
    }

    void add_entry(const Matrix& matrix, Index k) {
        columns.push_back(matrix.indices[k]);
        in_float32 ? rounded_values.push_back(float(matrix.values[k])) : values.push_back(matrix.values[k]);
    }

    template <class Real>
    static double one_row(const Real* entries, const Int* column, Index length, const Real* x) {
        double parts[4] = {};
        Index k = 0;
        for (; k + 4 <= length; k += 4)
            for (int part = 0; part < 4; ++part) parts[part] += entries[k + part] * x[column[k + part]];
        for (; k < length; ++k) parts[0] += entries[k] * x[column[k]];
        return (parts[0] + parts[1]) + (parts[2] + parts[3]);
    }
};

std::unique_ptr<SortedRows> sort_rows(const Matrix& matrix, bool in_float32) {
    require(!matrix.is_dense(), "only compressed rows are sorted");
    const Unlocked unlocked(matrix.stored());
    return std::make_unique<SortedRows>(matrix, in_float32);
}

Vector multiply_sorted(const SortedRows& matrix, const Given& x) {
    require(x.size() == matrix.width, "a vector does not match its matrix");
    Vector product = Vector::empty({matrix.height});
    const std::unique_ptr<float[]> rounded(matrix.in_float32 ? new float[matrix.width] : nullptr);
    {
        const Crew crew(2.0 * matrix.columns.size());
        if (rounded) {
            crew.share(matrix.width, WINDOW_ENTRIES, [from = x.data(), to = rounded.get()](Index first, Index end) {
                for (Index k = first; k < end; ++k) to[k] = float(std::fabs(from[k]) < LEAST_IN_FLOAT32 ? 0 : from[k]);
            });
        }
        crew.share(matrix.windows.size() - 1, 1, [&](Index first, Index end) {
            for (Index window = first; window < end; ++window) {
                if (rounded) {
                    matrix.multiply(window, matrix.rounded_values.data(), rounded.get(), product.data());
                } else {
                    matrix.multiply(window, matrix.values.data(), x.data(), product.data());
                }
            }
        });
    }
    return product;
}

}  // namespace

EXPORT(bind<sort_rows>("sort_rows"), bind<multiply_sorted>("multiply_sorted"));
