// Small dense factorisations and their solves. A factorisation that breaks down returns None.
#include "lu.hpp"
#include "schur.hpp"

namespace {

using namespace gx;

double cube(Index order) { return double(order) * order * order; }

Index order_of(const Given& matrix, const Given& diagonal) {
    const Index order = diagonal.size();
    require(matrix.ndim() == 2 && matrix.shape(0) == order && matrix.shape(1) == order,
            "a matrix and its diagonal do not match");
    return order;
}

void require_size(const Given& vector, Index size) {
    require(vector.ndim() == 1 && vector.size() == size, "a vector does not match its matrix");
}

// [H A'; A 0]
Vector whole_dense(const Matrix& H, const Matrix& A) {
    const Index n = H.rows, size = n + A.rows;
    require_saddle(H, A);
    Vector whole = Vector::zeros({size, size});
    const Unlocked unlocked(H.stored() + A.stored());
    for (Index i = 0; i < n; ++i) H.each_in_row(i, [&](Index j, double value) { whole[i * size + j] += value; });
    for (Index i = n; i < size; ++i)
        A.each_in_row(i - n, [&](Index j, double value) { whole[j * size + i] = whole[i * size + j] += value; });
    return whole;
}

struct CholeskyFactor : Cholesky {
    static constexpr const char* handle_name = "galahad_xp.CholeskyFactor";
    using Cholesky::Cholesky;
};

// Of the symmetric matrix + diag(diagonal).
Object dense_cholesky(const Given& matrix, const Given& diagonal) {
    auto factor = std::make_unique<CholeskyFactor>(order_of(matrix, diagonal));
    bool is_definite;
    {
        const Unlocked unlocked(cube(factor->order) / 3);
        factor->fill(matrix.data());
        for (Index i = 0; i < factor->order; ++i) factor->upper[i][i] += diagonal[i];
        is_definite = factor->factorize();
    }
    return is_definite ? to_python(std::move(factor)) : none();
}

Vector solve_dense_cholesky(CholeskyFactor& factor, const Given& rhs) {
    require_size(rhs, factor.order);
    const Table work(1, factor.order);
    copy_padded(work[0], rhs.data(), factor.order);
    factor.solve(work[0]);
    return Vector::copy_of(work[0], factor.order);
}

// The LU factors of some rows and columns. The identity stands in for the others.
struct MaskedLU : PivotedLU {
    static constexpr const char* handle_name = "galahad_xp.MaskedLU";
    const Index size;
    const std::unique_ptr<Index[]> kept;

    MaskedLU(Index size, Index order, std::unique_ptr<Index[]> kept)
        : PivotedLU(order), size(size), kept(std::move(kept)) {}

    void gather(double* to, const double* from) const {
        if (order == size) return copy_padded(to, from, size);
        clear(to, columns.stride);
        for (Index k = 0; k < order; ++k) to[k] = from[kept[k]];
    }
};

// Of the symmetric matrix + diag(diagonal), where `free` is not 0, or everywhere if that is None.
Object dense_lu(const Given& matrix, const Given& diagonal, PyObject* free) {
    const Index size = order_of(matrix, diagonal);
    const bool is_masked = free != Py_None;
    const Given mask = is_masked ? Given(free) : Given();
    if (is_masked) require_size(mask, size);
    std::unique_ptr<Index[]> kept(new Index[size]);
    Index order = 0;
    for (Index k = 0; k < size; ++k)
        if (!is_masked || mask[k] != 0) kept[order++] = k;

    auto factors = std::make_unique<MaskedLU>(size, order, std::move(kept));
    bool is_nonsingular;
    {
        const Unlocked unlocked(cube(order));
        for (Index j = 0; j < order; ++j) {
            factors->gather(factors->columns[j], matrix.data() + factors->kept[j] * size);
            factors->columns[j][j] += diagonal[factors->kept[j]];
        }
        is_nonsingular = factors->factorize();
    }
    return is_nonsingular ? to_python(std::move(factors)) : none();
}

Vector solve_dense_lu(MaskedLU& factors, const Given& rhs) {
    require_size(rhs, factors.size);
    Vector solution = Vector::copy_of(rhs.data(), factors.size);
    const Table work(2, factors.order);
    factors.gather(work[0], rhs.data());
    factors.solve(work[0], work[1]);
    for (Index k = 0; k < factors.order; ++k) solution[factors.kept[k]] = work[1][k];
    return solution;
}

// H must be diagonal unless the variables are kept.
std::unique_ptr<SchurSystem> dense_schur(const Matrix& H, const Matrix& A, bool keeps_variables) {
    require_saddle(H, A);
    return std::make_unique<SchurSystem>(H, A, keeps_variables);
}

Object factorize_dense_schur(PyObject* handle, const Given& diagonal) {
    const SchurSystem& system = binding::from_python<SchurSystem>(handle);
    require_size(diagonal, system.size());
    auto factors = std::make_unique<SchurFactors>(system, Object::borrow(handle));
    bool is_definite;
    {
        const Unlocked unlocked(double(system.kept) * system.kept * system.size());
        is_definite = factors->factorize(diagonal.data());
    }
    return is_definite ? to_python(std::move(factors)) : none();
}

Vector solve_dense_schur(SchurFactors& factors, const Given& rhs) {
    require_size(rhs, factors.system.size());
    Vector solution = Vector::empty({rhs.size()});
    const Unlocked unlocked(double(factors.system.kept) * rhs.size());
    factors.solve(rhs.data(), solution.data());
    return solution;
}

// The lower factors of a stack of symmetric matrices. A member that is not positive definite gets NaNs.
Vector cholesky_members(const Given& matrices) {
    require(matrices.ndim() == 3 && matrices.shape(1) == matrices.shape(2), "expected a stack of square matrices");
    const Index members = matrices.shape(0), n = matrices.shape(1);
    Vector factors = Vector::zeros({members, n, n});
    const Unlocked unlocked(members * cube(n));
    Cholesky factor(n);
    for (Index member = 0; member < members; ++member) {
        factor.fill(matrices.data() + member * n * n);
        const bool is_definite = factor.factorize();
        for (Index i = 0; i < n; ++i) {
            double* row = factors.data() + (member * n + i) * n;
            for (Index j = 0; j < i; ++j) row[j] = factor.upper[j][i];
            row[i] = is_definite ? factor.diagonal(i) : __builtin_nan("");
        }
    }
    return factors;
}

Vector solve_members(const Given& factors, const Given& vectors) {
    const Index members = vectors.shape(0), n = vectors.shape(1);
    require(vectors.ndim() == 2 && factors.size() == members * n * n, "a stack of factors does not match its vectors");
    Vector solutions = Vector::empty({members, n});
    const Unlocked unlocked(factors.size());
    for (Index member = 0; member < members; ++member) {
        const double *lower = factors.data() + member * n * n, *rhs = vectors.data() + member * n;
        double* x = solutions.data() + member * n;
        for (Index i = 0; i < n; ++i) x[i] = (rhs[i] - dot(lower + i * n, x, i)) / lower[i * n + i];
        for (Index i = n - 1; i >= 0; --i) {
            x[i] /= lower[i * n + i];
            add_multiple(x, -x[i], lower + i * n, i);
        }
    }
    return solutions;
}

}  // namespace

EXPORT(bind<whole_dense>("whole_dense"), bind<dense_cholesky>("dense_cholesky"),
       bind<solve_dense_cholesky>("solve_dense_cholesky"), bind<dense_lu>("dense_lu"),
       bind<solve_dense_lu>("solve_dense_lu"), bind<dense_schur>("dense_schur"),
       bind<factorize_dense_schur>("factorize_dense_schur"), bind<solve_dense_schur>("solve_dense_schur"),
       bind<cholesky_members>("cholesky_members"), bind<solve_members>("solve_members"));
