// Products with H and A, and the sizes of their terms, in one pass over each matrix.
#include "lanes.hpp"
#include "matrix.hpp"

namespace {

using namespace gx;

// In `saddle_sums` a longer sparse row's sum is compensated, or it would be off by more than the rounding that the
// measure allows. A shorter one's is left as a caller's own A @ x gives it.
constexpr Index LONG_ROW = 1000;
// From this length a row's plain sum is split in four, since each addition otherwise waits for the last.
constexpr Index SPLIT_ROW = 16;

// A matrix whose indices have been converted once, for many products.
struct HeldMatrix : Matrix {
    static constexpr const char* handle_name = "matrix";
    using Matrix::Matrix;
};

std::unique_ptr<HeldMatrix> hold_matrix(PyObject* matrix) { return std::make_unique<HeldMatrix>(matrix); }

void multiply_into(const Matrix& matrix, const double* x, double* product) {
    if (matrix.is_dense()) {
        for (Index row = 0; row < matrix.rows; ++row) product[row] = dot(matrix.dense_row(row), x, matrix.columns);
        return;
    }
    const double* values = matrix.values.data();
    const std::int32_t* columns = matrix.indices.data();
    for (Index row = 0; row < matrix.rows; ++row) {
        Index k = matrix.starts[row];
        const Index end = matrix.starts[row + 1];
        double total = 0;
        if (end - k >= SPLIT_ROW) {
            double parts[4] = {};
            for (; k + 4 <= end; k += 4)
                for (int part = 0; part < 4; ++part) parts[part] += values[k + part] * x[columns[k + part]];
            total = (parts[0] + parts[1]) + (parts[2] + parts[3]);
        }
        for (; k < end; ++k) total += values[k] * x[columns[k]];
        product[row] = total;
    }
}

Vector multiply(const HeldMatrix& matrix, const Given& x) {
    require(x.size() == matrix.columns, "a vector does not match its matrix");
    Vector product = Vector::empty({matrix.rows});
    const Unlocked unlocked(matrix.stored());
    multiply_into(matrix, x.data(), product.data());
    return product;
}

// Ax, and A'w added to `transposed`.
void multiply_both_ways(const Matrix& A, const double* x, const double* w, double* product, double* transposed) {
    const double* values = A.values.data();
    const std::int32_t* columns = A.indices.data();
    for (Index row = 0; row < A.rows; ++row) {
        const double weight = w[row];
        if (A.is_dense()) {
            product[row] = dot(A.dense_row(row), x, A.columns);
            add_multiple(transposed, weight, A.dense_row(row), A.columns);
            continue;
        }
        double total = 0;
        for (Index k = A.starts[row], end = A.starts[row + 1]; k < end; ++k) {
            const double value = values[k];
            total += value * x[columns[k]];
            transposed[columns[k]] += value * weight;
        }
        product[row] = total;
    }
}

void require_saddle(const Matrix& H, const Matrix& A, const Given& u) {
    const bool match = H.rows == A.columns && H.columns == A.columns && u.size() == A.columns + A.rows;
    require(match, "a stacked vector does not match its matrices");
}

// (Hx, Ax) and (A'w, 0), for u = (x, w).
Object saddle_products(const HeldMatrix& H, const HeldMatrix& A, const Given& u) {
    require_saddle(H, A, u);
    const Index n = A.columns;
    const Vector direct = Vector::empty({u.size()}), adjoint = Vector::zeros({u.size()});
    {
        const Unlocked unlocked(H.stored() + A.stored());
        multiply_into(H, u.data(), direct.data());
        multiply_both_ways(A, u.data(), u.data() + n, direct.data() + n, adjoint.data());
    }
    return tuple_of(direct, adjoint);
}

// The `Sums` of backends/matrix.py.
struct Sums {
    double *direct, *adjoint, *direct_size, *adjoint_size;
};

// The rows are the terms from `first` on. Unless that is 0, they are those of A, which also has an adjoint.
void add_dense(const double* matrix, Index rows, Index n, Index first, const double* u, const Sums& sums) {
    const Index whole = n - n % LANES;
    for (Index row = 0; row < rows; ++row) {
        const double* entries = matrix + row * n;
        Lanes totals = {}, sizes = {};
        for (Index j = 0; j < whole; j += LANES) {
            const Lanes terms = load(entries + j) * load(u + j);
            totals += terms;
            sizes += fabs(terms);
        }
        double total = sum_of(totals)[0], size = sum_of(sizes)[0];
        for (Index j = whole; j < n; ++j) {
            total += entries[j] * u[j];
            size += __builtin_fabs(entries[j] * u[j]);
        }
        sums.direct[first + row] = total;
        sums.direct_size[first + row] = size;

        const double weight = first ? u[first + row] : 0.0;
        if (weight == 0) continue;
        for (Index j = 0; j < whole; j += LANES) {
            const Lanes terms = load(entries + j) * weight;
            store(sums.adjoint + j, load(sums.adjoint + j) + terms);
            store(sums.adjoint_size + j, load(sums.adjoint_size + j) + fabs(terms));
        }
        for (Index j = whole; j < n; ++j) {
            sums.adjoint[j] += entries[j] * weight;
            sums.adjoint_size[j] += __builtin_fabs(entries[j] * weight);
        }
    }
}

template <bool compensated, bool with_adjoint>
void add_sparse_row(const Matrix& matrix, Index row, Index first, const double* u, const Sums& sums) {
    const double* values = matrix.values.data();
    const std::int32_t* columns = matrix.indices.data();
    const double weight = u[first + row];
    double total = 0, lost = 0, size = 0;
    for (Index k = matrix.starts[row], end = matrix.starts[row + 1]; k < end; ++k) {
        const Index j = columns[k];
        const double value = values[k], term = value * u[j], new_total = total + term;
        if (compensated) lost += term - (new_total - total);
        total = new_total;
        size += __builtin_fabs(term);
        if (with_adjoint) {
            sums.adjoint[j] += value * weight;
            sums.adjoint_size[j] += __builtin_fabs(value * weight);
        }
    }
    sums.direct[first + row] = compensated ? total + lost : total;
    sums.direct_size[first + row] = size;
}

template <bool with_adjoint>
void add_rows(const Matrix& matrix, const double* u, const Sums& sums) {
    const Index first = with_adjoint ? matrix.columns : 0;
    if (matrix.is_dense()) return add_dense(matrix.values.data(), matrix.rows, matrix.columns, first, u, sums);
    for (Index row = 0; row < matrix.rows; ++row) {
        if (matrix.starts[row + 1] - matrix.starts[row] > LONG_ROW) {
            add_sparse_row<true, with_adjoint>(matrix, row, first, u, sums);
        } else {
            add_sparse_row<false, with_adjoint>(matrix, row, first, u, sums);
        }
    }
}

Object saddle_sums(PyObject* kind, const HeldMatrix& H, const HeldMatrix& A, const Given& u) {
    require_saddle(H, A, u);
    const Vector direct = Vector::empty({u.size()}), direct_size = Vector::empty({u.size()});
    const Vector adjoint = Vector::zeros({u.size()}), adjoint_size = Vector::zeros({u.size()});
    {
        const Unlocked unlocked(H.stored() + A.stored());
        const Sums sums = {direct.data(), adjoint.data(), direct_size.data(), adjoint_size.data()};
        add_rows<false>(H, u.data(), sums);
        add_rows<true>(A, u.data(), sums);
    }
    return as_record(kind, tuple_of(direct, adjoint, direct_size, adjoint_size));
}

}  // namespace

EXPORT(bind<hold_matrix>("hold_matrix"), bind<multiply>("multiply"), bind<saddle_products>("saddle_products"),
       bind<saddle_sums>("saddle_sums"));
