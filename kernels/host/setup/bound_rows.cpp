// Rows of one variable become bounds, and answers return to the rows. Any leading axis runs over a batch.
// `columns` gives each row's variable, or -1 if the row stays, and `factors` its entry.
#include <algorithm>
#include <cmath>

#include "matrix.hpp"

namespace {

using namespace gx;
using Places = Array<std::int32_t>;
using GivenPlaces = Array<const std::int32_t>;

// Limits this close, as a share of their size, differ only by the rounding of a division.
constexpr double TIE = 1e-15;
// An entry beyond this, or its reciprocal, could make a bound or a multiplier overflow.
constexpr double EXTREME = 1e100;
enum : std::int32_t { LOWER = 1, UPPER = 2, FIXED = 4 };

// The number of rows that stay.
Index checked_rows(const GivenPlaces& columns, const Given& factors, Index n) {
    require(factors.size() == columns.size(), "the factors do not match the rows");
    require(std::all_of(columns.begin(), columns.end(), [n](Index j) { return j < n; }), "a column is out of range");
    return std::count_if(columns.begin(), columns.end(), [](Index j) { return j < 0; });
}

// The number of rows with one entry, their columns and their factors. With `units_only` that entry must be 1 or -1.
Object rows_of_one_variable(const Matrix& A, bool units_only) {
    const Places columns = Places::empty({A.rows});
    const Vector factors = Vector::zeros({A.rows});
    Index found = 0;
    for (Index row = 0; row < A.rows; ++row) {
        const Index first = A.is_dense() ? row * A.columns : A.starts[row];
        const Index end = A.is_dense() ? first + A.columns : A.starts[row + 1];
        Index entries = 0;
        for (Index k = first; k < end && entries < 2; ++k) {
            if (A.values[k] == 0) continue;
            ++entries;
            columns[row] = std::int32_t(A.is_dense() ? k - first : A.indices[k]);
            factors[row] = A.values[k];
        }
        const double size = std::fabs(factors[row]);
        if (entries == 1 && (units_only ? size == 1 : 1 / EXTREME < size && size < EXTREME)) ++found;
        else columns[row] = -1;
    }
    return tuple_of(found, columns, factors);
}

// A row's limits on its variable.
struct Range {
    double low, high;

    Range(double c_l, double c_u, double factor, double infinite)
        : low((c_l <= -infinite ? -INFINITY : c_l) / factor), high((c_u >= infinite ? INFINITY : c_u) / factor) {
        if (factor < 0) std::swap(low, high);
    }

    // Which ends of the variable's own range they are, but for rounding.
    std::int32_t ends(double lower, double upper) const {
        auto ties = [](double a, double b) { return std::isfinite(a) && std::fabs(a - b) <= TIE * std::fabs(a); };
        return (ties(low, lower) ? LOWER : 0) | (ties(high, upper) ? UPPER : 0) | (lower == upper ? FIXED : 0);
    }
};

// The side of a term that has these ends, if its variable is on that side. A fixed variable is on both.
int side_of(std::int32_t ends, int side) {
    if (side && ends & (side < 0 ? LOWER : UPPER)) return side;
    return ends & FIXED && ends & (LOWER | UPPER) ? (ends & LOWER ? -1 : 1) : 0;
}

// c_l, c_u, x_l and x_u without those rows, each with a leading axis; the rows that set each lower and each upper
// bound, or -1; and every term's ends. None if a bound is NaN, or is or would be `infinite` where it has to hold.
Object rows_into_bounds(const GivenPlaces& columns, const Given& factors, const Given& c_l, const Given& c_u,
                        const Given& x_l, const Given& x_u, double infinite) {
    const Index n = x_l.shape(-1), m = columns.size(), staying = checked_rows(columns, factors, n);
    const Index count = n ? x_l.size() / n : 0;
    require(x_u.size() == count * n && c_l.size() == count * m && c_u.size() == count * m, "the bounds do not match");
    const Vector row_lower = Vector::empty({count, staying}), row_upper = Vector::empty({count, staying});
    const Vector lower = Vector::empty({count, n}), upper = Vector::empty({count, n});
    const Places sources = Places::empty({count, 2, n}), ends = Places::zeros({count, n + m});
    std::fill(sources.begin(), sources.end(), -1);
    for (Index k = 0; k < count * n; ++k) {
        if (!(x_l[k] < infinite && x_u[k] > -infinite)) return none();
        lower[k] = x_l[k];
        upper[k] = x_u[k];
    }
    for (Index member = 0, place = 0; member < count; ++member) {
        const Index first = member * n, first_row = member * m;
        auto range = [&](Index i) { return Range(c_l[first_row + i], c_u[first_row + i], factors[i], infinite); };
        for (Index row = 0; row < m; ++row) {
            if (!(c_l[first_row + row] < infinite && c_u[first_row + row] > -infinite)) return none();
            if (columns[row] < 0) {
                row_lower[place] = c_l[first_row + row];
                row_upper[place++] = c_u[first_row + row];
                continue;
            }
            const auto [low, high] = range(row);
            for (double bound : {low, high})
                if (std::isfinite(bound) && std::fabs(bound) >= infinite) return none();
            const Index k = first + columns[row], source = first + k;
            if (low > lower[k]) lower[k] = low, sources[source] = std::int32_t(row);
            if (high < upper[k]) upper[k] = high, sources[source + n] = std::int32_t(row);
        }
        std::int32_t* own_ends = ends.data() + member * (n + m);
        for (Index k = first; k < first + n; ++k)
            own_ends[k - first] = Range(x_l[k], x_u[k], 1, infinite).ends(lower[k], upper[k]);
        for (Index row = 0; row < m; ++row) {
            const Index k = first + columns[row];
            if (columns[row] >= 0) own_ends[n + row] = range(row).ends(lower[k], upper[k]);
        }
    }
    return tuple_of(row_lower, row_upper, lower, upper, sources, ends);
}

// Stacked values, multipliers and sides with all the rows. A variable's multiplier goes to the row that set the bound
// that it leans on. One member's `sources` and `ends` may serve all.
Object bounds_into_rows(const GivenPlaces& columns, const Given& factors, const GivenPlaces& sources,
                        const GivenPlaces& ends, const Given& values, const Given& multipliers,
                        const GivenPlaces& sides) {
    const Index n = sources.shape(-1), m = columns.size(), short_size = n + checked_rows(columns, factors, n);
    const Index count = short_size ? values.size() / short_size : 0, size = n + m;
    require(values.size() == count * short_size && multipliers.size() == values.size() && sides.size() == values.size(),
            "the answers do not match the rows");
    const Index owners = sources.size() == 2 * n ? 1 : count;
    require(sources.size() == 2 * n * owners && ends.size() == size * owners, "the sources do not match the answers");
    require(std::all_of(sources.begin(), sources.end(), [m](Index row) { return row < m; }), "a row is out of range");
    const Vector all_values = Vector::empty({count, size}), all_multipliers = Vector::zeros({count, size});
    const Places all_sides = Places::zeros({count, size});
    for (Index member = 0; member < count; ++member) {
        const Index from = member * short_size, to = member * size;
        const std::int32_t* source = sources.data() + member % owners * 2 * n;
        const std::int32_t* own_ends = ends.data() + member % owners * size;
        for (Index j = 0; j < n; ++j) {
            const double z = multipliers[from + j];
            const Index owner = source[z > 0 ? j : n + j];
            all_values[to + j] = values[from + j];
            if (owner < 0) all_multipliers[to + j] = z;
            else if (z != 0) all_multipliers[to + n + owner] = z / factors[owner];
            all_sides[to + j] = side_of(own_ends[j], sides[from + j]);
        }
        for (Index row = 0, k = from + n; row < m; ++row) {
            if (columns[row] >= 0) {
                all_values[to + n + row] = factors[row] * values[from + columns[row]];
                const int side = side_of(own_ends[n + row], sides[from + columns[row]]);
                all_sides[to + n + row] = factors[row] > 0 ? side : -side;
                continue;
            }
            all_values[to + n + row] = values[k];
            all_multipliers[to + n + row] = multipliers[k];
            all_sides[to + n + row] = sides[k++];
        }
    }
    return tuple_of(all_values, all_multipliers, all_sides);
}

}  // namespace

EXPORT(bind<rows_of_one_variable>("rows_of_one_variable"), bind<rows_into_bounds>("rows_into_bounds"),
       bind<bounds_into_rows>("bounds_into_rows"));
