// The adjoint systems of a batch of solutions, and the gradients of H and A. The twin is derivative/systems.py.
#include <vector>

#include "binding.hpp"
#include "cholesky.hpp"
#include "lu.hpp"

namespace {

using namespace gx;

using Flags = Array<const bool>;

// A p below this share of dx has lost enough digits to be refined.
constexpr double CANCELLED = 1e-2;

template <class T>
bool has_shape(const Array<T>& array, std::initializer_list<Index> shape) {
    int axis = 0;
    for (const Index length : shape)
        if (array.shape(axis++) != length) return false;
    return array.ndim() == axis;
}

// The largest size in a padded vector. A NaN wins.
double peak(const double* values, Index size) {
    Lanes largest = {};
    for (Index k = 0; k < size; k += LANES) largest = maximum(largest, fabs(load(values + k)));
    return max_of(largest)[0];
}

// Solves [H A'; A 0] (p, q) = (dx, 0) in the free variables and the held rows, for one member after another.
class ActiveSystem {
   public:
    ActiveSystem(Index n, Index m, const Given& probes, double most_condition)
        : n(n), m(m), probes(probes.data()), probe_count(probes.shape(0)), most_condition(most_condition),
          vectors(5, padded(n) + padded(m)), units(vectors[0]), row_units(units + padded(n)), rhs(vectors[1]),
          solution(vectors[2]), correction(vectors[3]), work(vectors[4]) {}

    // Returns false, and leaves (p, q) at 0, if the system may be singular.
    bool solve(const double* H, const double* A, const bool* free, const bool* held, const double* dx,
               double* adjoint) {
        clear(adjoint, n + m);
        list(variables, free, n);
        list(rows, held, m);
        width = Index(variables.size());
        height = Index(rows.size());
        if (!width) return true;
        if (height > width) return false;

        const Table jacobian(height, width);
        for (Index i = 0; i < height; ++i) gather(jacobian[i], A + rows[i] * n, 0);
        choose_units(H, jacobian);
        clear(rhs, vectors.stride);
        gather(rhs, dx, 0);
        scale(rhs, 1, 0);
        if (!by_cholesky(H, jacobian) && !by_lu(H, jacobian)) return false;
        for (Index j = 0; j < width; ++j) adjoint[variables[j]] = units[j] * solution[j];
        for (Index i = 0; i < height; ++i) adjoint[n + rows[i]] = row_units[i] * solution[width + i];
        return true;
    }

   private:
    const Index n, m;
    const double* const probes;
    const Index probe_count;
    const double most_condition;
    const Table vectors;
    double *const units, *const row_units, *const rhs, *const solution, *const correction, *const work;
    std::vector<Index> variables, rows;
    Index width = 0, height = 0;

    static void list(std::vector<Index>& places, const bool* marks, Index size) {
        places.clear();
        for (Index k = 0; k < size; ++k)
            if (marks[k]) places.push_back(k);
    }

    // The free variables' entries, from the block that starts at `first`, and padded.
    void gather(double* to, const double* from, Index first) const {
        if (width == n) return copy_padded(to + first, from + first, n - first);
        for (Index j = first; j < padded(width); ++j) to[j] = j < width ? from[variables[j]] : 0;
    }

    void scale(double* row, double unit, Index first) const {
        for (Index j = first; j < padded(width); j += LANES) store(row + j, load(row + j) * load(units + j) * unit);
    }

    void scaled_hessian_row(double* to, const double* H, Index j, Index first) const {
        gather(to, H + variables[j] * n, first);
        scale(to, units[j], first);
    }

    void choose_row_units(Rows jacobian) {
        for (Index i = 0; i < height; ++i) {
            copy_padded(work, jacobian[i], width);
            scale(work, 1, 0);
            const double largest = peak(work, width);
            row_units[i] = largest > 0 ? 1 / largest : 0;
        }
    }

    // The twin's `units_by_curvature`. The rows are left in those units.
    void choose_units(const double* H, Rows jacobian) {
        clear(units, padded(width));
        for (Index j = 0; j < width; ++j) {
            const double curvature = __builtin_fabs(H[variables[j] * (n + 1)]);
            if (curvature > 0) units[j] = 1 / __builtin_sqrt(curvature);
        }
        choose_row_units(jacobian);
        bool has_flat_variables = false;
        for (Index j = 0; j < width; ++j) {
            if (units[j] > 0) continue;
            has_flat_variables = true;
            double largest = 0;
            for (Index i = 0; i < height; ++i)
                largest = __builtin_fmax(largest, __builtin_fabs(jacobian[i][j]) * row_units[i]);
            units[j] = largest > 0 ? 1 / largest : 1;
        }
        if (has_flat_variables) choose_row_units(jacobian);
        for (Index i = 0; i < height; ++i) scale(jacobian[i], row_units[i], 0);
    }

    // About the norm of an inverse: the largest entry that `invert` makes of the probes. It is infinite for a NaN.
    template <class Invert>
    double growth(Index order, Invert invert) {
        double largest = 0;
        for (Index k = 0; k < probe_count; ++k) {
            copy_padded(work, probes + k * (n + m), order);
            const double found = peak(invert(work), order);
            if (!(found <= largest)) largest = found > 0 ? found : inf;
        }
        return largest;
    }

    double growth(const Cholesky& factor) {
        return growth(factor.order, [&](double* probe) {
            factor.solve(probe);
            return probe;
        });
    }

    // The quickest way, for a definite H. The errors of its factor and of the Schur complement's multiply.
    bool by_cholesky(const double* H, Rows jacobian) {
        Cholesky hessian(width), schur(height);
        for (Index j = 0; j < width; ++j) scaled_hessian_row(hessian.upper[j], H, j, start_of_block(j));
        for (Index j = width; j < hessian.height; ++j) {
            clear(hessian.upper[j], hessian.height);
            hessian.upper[j][j] = 1;
        }
        if (!hessian.factorize()) return false;
        form_schur(schur, hessian, jacobian);
        if (!schur.factorize() || !(growth(hessian) * (1 + growth(schur)) <= most_condition)) return false;

        solve_and_refine(H, jacobian, [&](const double* from, double* to) {
            double* const q = work;
            copy_padded(to, from, width);
            hessian.solve(to);
            clear(q, schur.height);
            multiply_rows(q, jacobian.first, jacobian.stride, height, to, width);
            for (Index i = 0; i < height; ++i) q[i] -= from[width + i];
            schur.solve(q);
            copy_padded(to, from, width);
            subtract_rows(to, q, jacobian, height, 0, jacobian.stride);
            hessian.solve(to);
            std::memcpy(to + width, q, height * sizeof(double));
        });
        return true;
    }

    // A H^-1 A'
    void form_schur(Cholesky& schur, const Cholesky& hessian, Rows jacobian) const {
        const Table root(hessian.height, height);
        clear(root[0], hessian.height * root.stride);
        transpose(root[0], root.stride, jacobian[0], jacobian.stride, height, width);
        hessian.divide(root, 0, root.stride);
        schur.fill(nullptr);
        for (Index i = 0; i < height; i += BLOCK)
            subtract_products(schur.upper.from(i, 0), root.from(0, i), root, width, i, root.stride);
        for (Index i = 0; i < height; ++i)
            for (Index k = i; k < height; ++k) schur.upper[i][k] = -schur.upper[i][k];
    }

    bool by_lu(const double* H, Rows jacobian) {
        const Index order = width + height;
        PivotedLU factors(order);
        const Rows K = factors.columns;
        clear(K[0], order * K.stride);
        for (Index j = 0; j < width; ++j) scaled_hessian_row(K[j], H, j, 0);
        for (Index i = 0; i < height; ++i) copy_padded(K[width + i], jacobian[i], width);
        transpose(K[0] + width, K.stride, jacobian[0], jacobian.stride, height, width);
        const double largest_entry = peak(K[0], order * K.stride);
        if (!factors.factorize()) return false;

        clear(solution, K.stride);
        auto invert = [&](double* probe) {
            factors.solve(probe, solution);
            return solution;
        };
        if (!(largest_entry * growth(order, invert) <= most_condition)) return false;
        solve_and_refine(H, jacobian, [&](const double* from, double* to) {
            copy_padded(work, from, order);
            factors.solve(work, to);
        });
        return true;
    }

    // Where the rows take up nearly all of dx, as they do for variables of tiny curvature, p is left by cancellation.
    template <class Solve>
    void solve_and_refine(const double* H, Rows jacobian, Solve solve) {
        solve(rhs, solution);
        copy_padded(work, solution, width);
        if (peak(work, width) >= CANCELLED * peak(rhs, width)) return;
        for (Index j = 0; j < width; ++j) {
            scaled_hessian_row(work, H, j, 0);
            rhs[j] -= dot(work, solution, width);
        }
        for (Index i = 0; i < height; ++i) {
            add_multiple(rhs, -solution[width + i], jacobian[i], width);
            rhs[width + i] = -dot(jacobian[i], solution, width);
        }
        solve(rhs, correction);
        add_multiple(solution, 1, correction, width + height);
    }
};

// Writes each member's (p, q), and whether its system may be singular. H and A may be shared.
void solve_adjoints(const Given& H, const Given& A, const Flags& free, const Flags& held, const Given& dx,
                    const Given& probes, double most_condition, const Vector& adjoints, const Array<bool>& suspect) {
    const Index members = dx.shape(0), n = dx.shape(-1), m = held.shape(-1);
    require((has_shape(H, {members, n, n}) || has_shape(H, {1, n, n})) &&
                (has_shape(A, {members, m, n}) || has_shape(A, {1, m, n})) && has_shape(dx, {members, n}) &&
                has_shape(free, {members, n}) && has_shape(held, {members, m}) &&
                has_shape(probes, {probes.shape(0), n + m}) && has_shape(adjoints, {members, n + m}) &&
                has_shape(suspect, {members}),
            "the shapes of the adjoint systems do not match");
    const Index H_stride = H.shape(0) > 1 ? n * n : 0, A_stride = A.shape(0) > 1 ? m * n : 0;
    ActiveSystem system(n, m, probes, most_condition);
    const Unlocked unlocked(double(members) * n * n * (n + m));
    for (Index k = 0; k < members; ++k)
        suspect[k] = !system.solve(H.data() + k * H_stride, A.data() + k * A_stride, free.data() + k * n,
                                   held.data() + k * m, dx.data() + k * n, adjoints.data() + k * (n + m));
}

// to = a * p + b * x
void combine(double* __restrict to, double a, const double* p, double b, const double* x, Index size) {
    for (Index j = 0; j < size; ++j) to[j] = a * p[j] + b * x[j];
}

// Writes each member's -(xp' + px') / 2 and yp' - qx'.
void matrix_gradients(const Given& x, const Given& y, const Given& adjoints, const Vector& dH, const Vector& dA) {
    const Index members = x.shape(0), n = x.shape(-1), m = y.shape(-1);
    require(has_shape(x, {members, n}) && has_shape(y, {members, m}) && has_shape(adjoints, {members, n + m}) &&
                has_shape(dH, {members, n, n}) && has_shape(dA, {members, m, n}),
            "the shapes of the gradients do not match");
    const Unlocked unlocked(double(members) * n * (n + m));
    for (Index k = 0; k < members; ++k) {
        const double *point = x.data() + k * n, *p = adjoints.data() + k * (n + m), *q = p + n;
        for (Index j = 0; j < n; ++j) combine(dH.data() + (k * n + j) * n, -point[j] / 2, p, -p[j] / 2, point, n);
        for (Index i = 0; i < m; ++i) combine(dA.data() + (k * m + i) * n, y[k * m + i], p, -q[i], point, n);
    }
}

}  // namespace

EXPORT(bind<solve_adjoints>("solve_adjoints"), bind<matrix_gradients>("matrix_gradients"));
