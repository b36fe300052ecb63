// Passes over a chunk of dense members, each of which would otherwise take many temporary arrays.
// backends/twins/members.py states them in plain form, and backends/base.py the sums.
#include "binding.hpp"
#include "dense/rows.hpp"

namespace {

using namespace gx;

// One matrix for each member, or a single one that all share.
const double* matrix_of(const Given& stack, Index member, Index entries) {
    return stack.data() + (stack.size() > entries ? member * entries : 0);
}

void require_matrices(const Given& H, const Given& A, Index members) {
    auto serves = [&](const Given& stack) {
        return stack.ndim() == 3 && (stack.shape(0) == 1 || stack.shape(0) == members) && stack.shape(2) == H.shape(1);
    };
    require(serves(H) && serves(A), "the matrices of a chunk do not match");
}

// Ask for entries that a pass will soon reach. The processor's own prefetching stops at each page.
GX_INLINE void fetch_ahead(const double* entries) {
    constexpr std::uintptr_t AHEAD = 4096;  // bytes
    __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(entries) + AHEAD), 0, 2);
}

// A vector for each member. A single row serves every member, and a single column every entry.
struct Part {
    Given entries;
    Index rows, columns;

    explicit Part(PyObject* given) : entries(given), rows(entries.shape(0)), columns(entries.shape(1)) {}

    bool serves(Index members, Index size) const {
        return entries.ndim() == 2 && (rows == 1 || rows == members) && (columns == 1 || columns == size);
    }
    void copy(Index member, double* to, Index size) const {
        const double* from = entries.data() + (rows > 1 ? member * columns : 0);
        if (columns == size) return void(std::memcpy(to, from, size * sizeof(double)));
        for (Index k = 0; k < size; ++k) to[k] = *from;
    }
};

// Bounds at `far` or beyond become infinite. Returns whether none is NaN, or infinite on the wrong side.
bool clean_bounds(double* bounds, Index size, double far) {
    const double sign = __builtin_copysign(1.0, far);
    Mask is_wrong = {};
    auto cleaned = [&](Lanes values) {
        is_wrong |= ~less(broadcast(-inf), sign * values);
        return where(at_most(broadcast(sign * far), sign * values), broadcast(sign * inf), values);
    };
    Index k = 0;
    for (; k + LANES <= size; k += LANES) store(bounds + k, cleaned(load(bounds + k)));
    for (; k < size; ++k) bounds[k] = cleaned(broadcast(bounds[k]))[0];
    return !any(is_wrong);
}

bool all_finite(const double* values, Index size) {
    Lanes zeros = {};
    Index k = 0;
    for (; k + LANES <= size; k += LANES) zeros += 0.0 * load(values + k);
    return sum_of(zeros + 0.0 * load_first(values + k, size - k))[0] == 0;
}

Object member_terms(PyObject* kind, const Part& g, const Part& x_l, const Part& x_u, const Part& c_l, const Part& c_u,
                    Index members, Index n, Index m, double far) {
    require(g.serves(members, n) && x_l.serves(members, n) && x_u.serves(members, n) && c_l.serves(members, m) &&
                c_u.serves(members, m),
            "the vectors of a chunk do not match");
    const Index size = n + m;
    const Vector slopes = Vector::empty({members, size});
    const Vector lowers = Vector::empty({members, size}), uppers = Vector::empty({members, size});
    const auto sound = Array<bool>::empty({members});
    {
        const Unlocked unlocked(3.0 * slopes.size());
        for (Index k = 0; k < members; ++k) {
            double *slope = &slopes[k * size], *lower = &lowers[k * size], *upper = &uppers[k * size];
            g.copy(k, slope, n);
            clear(slope + n, m);
            x_l.copy(k, lower, n);
            c_l.copy(k, lower + n, m);
            x_u.copy(k, upper, n);
            c_u.copy(k, upper + n, m);
            const bool lower_sound = clean_bounds(lower, size, -far), upper_sound = clean_bounds(upper, size, far);
            sound[k] = lower_sound && upper_sound && all_finite(slope, n);
        }
    }
    return as_record(kind, tuple_of(slopes, lowers, uppers, sound));
}

// The largest entry of H - H' as a share of the least on the diagonal, not finite if an entry is not.
// `mirror` is room for H'.
double asymmetry_of(const double* H, Index n, double* mirror) {
    transpose(mirror, n, H, n, n, n);
    Lanes apart = {};
    auto take = [&](Lanes entries, Lanes mirrored) { apart = maximum(apart, fabs(entries - mirrored)); };
    Index k = 0;
    for (; k + LANES <= n * n; k += LANES) {
        fetch_ahead(H + n * n + k);
        take(load(H + k), load(mirror + k));
    }
    take(load_first(H + k, n * n - k), load_first(mirror + k, n * n - k));
    const double most_apart = max_of(apart)[0];
    if (most_apart == 0) return 0.0;
    double least = inf;
    for (Index j = 0; j < n; ++j) least = std::min(least, __builtin_fabs(H[j * n + j]));
    return most_apart / (least > 0 ? least : most_apart);
}

// The sum of a row's squares times their weights, which are padded with zeros.
double weighted_squares(const double* row, const double* weights, Index n) {
    Lanes sum = {};
    Index j = 0;
    for (; j + LANES <= n; j += LANES) {
        fetch_ahead(row + j);
        sum = plus_product(sum, load(row + j) * load(row + j), load(weights + j));
    }
    const Lanes rest = load_first(row + j, n - j);
    return sum_of(plus_product(sum, rest * rest, load(weights + j)))[0];
}

// Invert H's diagonal, with 1 for an entry that is not positive. Returns whether it can set the units.
bool invert_diagonal(double* inverses, const double* H, Index n, double least_share) {
    Lanes least = broadcast(inf), largest = broadcast(-inf);
    for (Index j = 0; j < n; ++j) {
        const double entry = H[j * n + j];
        least = minimum(least, broadcast(entry));
        largest = maximum(largest, broadcast(entry));
        inverses[j] = entry > 0 ? 1 / entry : 1.0;
    }
    return least[0] > least_share * largest[0];
}

Object survey_members(PyObject* kind, const Given& H, const Given& A, double least_share) {
    const Index members = H.shape(0) > A.shape(0) ? H.shape(0) : A.shape(0), n = H.shape(1), m = A.shape(1);
    require_matrices(H, A, members);
    const Vector units = Vector::empty({members, n + m}), asymmetry = Vector::empty({members});
    const auto has_units = Array<bool>::empty({members});
    {
        const Unlocked unlocked(double(H.size() + A.size()));
        const Table mirror(n, n), inverses(1, n + LANES);
        clear(inverses[0], inverses.stride);
        double asymmetry_of_H = 0;
        for (Index k = 0; k < members; ++k) {
            const double *curvature = matrix_of(H, k, n * n), *rows = matrix_of(A, k, m * n);
            if (k < H.shape(0)) asymmetry_of_H = asymmetry_of(curvature, n, mirror[0]);
            has_units[k] = invert_diagonal(inverses[0], curvature, n, least_share);
            double* unit = &units[k * (n + m)];
            for (Index j = 0; j < n; ++j) unit[j] = __builtin_sqrt(inverses[0][j]);
            bool is_finite = true;
            for (Index i = 0; i < m; ++i) {
                const double squares = weighted_squares(rows + i * n, inverses[0], n);
                is_finite &= squares < inf;
                unit[n + i] = squares > 0 ? __builtin_sqrt(squares) : 1.0;
            }
            asymmetry[k] = is_finite ? asymmetry_of_H : __builtin_nan("");
        }
    }
    return as_record(kind, tuple_of(units, has_units, asymmetry));
}

Vector stacked_points(const Given& x, const Given& multipliers, const Given& lower, const Given& upper) {
    const Index members = multipliers.shape(0), size = multipliers.shape(1), n = x.shape(1);
    require(n <= size && x.size() == members * n && lower.size() == members * size && upper.size() == lower.size(),
            "the points do not match their members");
    Vector u = Vector::empty({members, size});
    const Unlocked unlocked(double(u.size()));
    for (Index member = 0; member < members; ++member) {
        const Index first = member * size;
        const double *point = &x[member * n], *low = &lower[first], *high = &upper[first];
        Index k = 0;
        for (; k + LANES <= n; k += LANES)
            store(&u[first + k], minimum(maximum(load(point + k), load(low + k)), load(high + k)));
        for (; k < n; ++k)
            u[first + k] = minimum(maximum(broadcast(point[k]), broadcast(low[k])), broadcast(high[k]))[0];
        for (; k < size; ++k) u[first + k] = -multipliers[first + k];
    }
    return u;
}

// The products of HEIGHT rows with x, and the sums of the sizes of their terms.
template <int HEIGHT>
GX_INLINE void sum_block(double* products, double* sizes, const double* rows, const double* x, Index n) {
    Lanes product[HEIGHT] = {}, size[HEIGHT] = {};
    auto take = [&](int i, Lanes entries, Lanes values) {
        product[i] = plus_product(product[i], entries, values);
        size[i] = plus_product(size[i], fabs(entries), fabs(values));
    };
    Index j = 0;
    for (; j + LANES <= n; j += LANES) {
        fetch_ahead(rows + HEIGHT * j);
        fetch_ahead(rows + HEIGHT * j + 2 * LANES);
#pragma GCC unroll 4
        for (int i = 0; i < HEIGHT; ++i) take(i, load(rows + i * n + j), load(x + j));
    }
#pragma GCC unroll 4
    for (int i = 0; i < HEIGHT; ++i) {
        if (j < n) take(i, load_first(rows + i * n + j, n - j), load_first(x + j, n - j));
        products[i] = sum_of(product[i])[0];
        sizes[i] = sum_of(size[i])[0];
    }
}

void sum_rows(double* products, double* sizes, const double* rows, Index count, const double* x, Index n) {
    Index i = 0;
    for (; i + BLOCK <= count; i += BLOCK) sum_block<BLOCK>(products + i, sizes + i, rows + i * n, x, n);
    for (; i < count; ++i) sum_block<1>(products + i, sizes + i, rows + i * n, x, n);
}

// Adds A'w and the sizes of its terms. Most of w is 0 at a solution.
void add_columns(double* products, double* sizes, const double* A, Index m, const double* w, Index n) {
    for (Index i = 0; i < m; ++i) {
        if (w[i] == 0) continue;
        Index j = 0;
        for (; j + LANES <= n; j += LANES) {
            const Lanes terms = w[i] * load(A + i * n + j);
            store(products + j, load(products + j) + terms);
            store(sizes + j, load(sizes + j) + fabs(terms));
        }
        for (; j < n; ++j) {
            products[j] += w[i] * A[i * n + j];
            sizes[j] += __builtin_fabs(w[i] * A[i * n + j]);
        }
    }
}

// The `Sums` of backends/matrix.py, for each member.
Object stacked_sums(PyObject* kind, const Given& H, const Given& A, const Given& u) {
    const Index members = u.shape(0), n = H.shape(1), m = A.shape(1), size = n + m;
    require_matrices(H, A, members);
    require(u.size() == members * size, "stacked vectors do not match their matrices");
    const Vector direct = Vector::empty({members, size}), direct_size = Vector::empty({members, size});
    const Vector adjoint = Vector::empty({members, size}), adjoint_size = Vector::empty({members, size});
    {
        const Unlocked unlocked(double(u.size()) * n);
        for (Index k = 0; k < members; ++k) {
            const Index first = k * size;
            const double *x = &u[first], *rows = matrix_of(A, k, m * n);
            sum_rows(&direct[first], &direct_size[first], matrix_of(H, k, n * n), n, x, n);
            sum_rows(direct.data() + first + n, direct_size.data() + first + n, rows, m, x, n);
            clear(&adjoint[first], size);
            clear(&adjoint_size[first], size);
            add_columns(&adjoint[first], &adjoint_size[first], rows, m, x + n, n);
        }
    }
    return as_record(kind, tuple_of(direct, adjoint, direct_size, adjoint_size));
}

}  // namespace

EXPORT(bind<member_terms>("member_terms"), bind<survey_members>("survey_members"),
       bind<stacked_points>("stacked_points"), bind<stacked_sums>("stacked_sums"));
