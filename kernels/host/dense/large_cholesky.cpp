// Cholesky of a large matrix + root'root + diag(diagonal), a panel at a time, so that it can be stopped.
//
// It may also end early. With the columns sorted so that those which their diagonal dwarfs come last, as an interior
// method's barrier does to each variable near a bound, the rest of the matrix soon differs little from its diagonal.
// That then stands in for it, and refinement takes out the error.
//
// Gondzio, "Matrix-free interior point method", Computational Optimization and Applications 51, 2012.
#include <cmath>
#include <vector>

#include "blas.hpp"
#include "crew.hpp"

namespace {

using namespace gx;

constexpr Index PANEL = 192, ONE = 1;

class LargeCholesky {
   public:
    static constexpr const char* handle_name = "large Cholesky factor";

    LargeCholesky(const Array<const Index>& order, PyObject* room)
        : size(order.size()), order(order.begin(), order.end()), rest(size), factor(room) {
        require(factor.size() == size * size, "a factor's room does not match its matrix");
        for (Index k : order) require(0 <= k && k < size, "an order does not match its matrix");
    }

    // `root` is in this order already. It returns whether the matrix was positive definite.
    bool factorize(const double* matrix, const Given& root, const double* diagonal, double tolerance, Crew& crew) {
        const Index depth = root.size() / size;
        for (Index i = 0; i < size; ++i) rest[i] = matrix[order[i] * (size + 1)] + diagonal[order[i]];
        for (Index k = 0; k < depth; ++k)
            for (Index i = 0; i < size; ++i) rest[i] += root[k * size + i] * root[k * size + i];
        for (; done < size; done += PANEL) {
            const Index width = std::min(PANEL, size - done), height = size - done;
            double* const panel = at(done, done);
            for (Index j = done; j < done + width; ++j) {
                const double* const row = matrix + order[j] * size;
                for (Index i = done; i < size; ++i) *at(i, j) = row[order[i]];
                *at(j, j) += diagonal[order[j]];
            }
            if (depth) {
                const double* const part = root.data() + done;
                gemm("N", "T", height, width, depth, 1.0, part, size, part, size, 1.0, panel, size);
            }
            if (done) gemm("N", "T", height, width, done, -1.0, at(done, 0), size, at(done, 0), size, 1.0, panel, size);
            if (tolerance > 0 && height > 2 * PANEL && is_nearly_diagonal(tolerance)) return true;
            const Index failed = potrf("L", width, panel, size, Index(0));
            if (failed || !std::isfinite(panel[(width - 1) * (size + 1)])) return false;
            trsm("R", "L", "T", "N", height - width, width, 1.0, panel, size, panel + width, size);
            for (Index j = done; tolerance > 0 && j < done + width; ++j)
                for (Index i = done + width; i < size; ++i) rest[i] -= *at(i, j) * *at(i, j);
            crew.pulse(2.0 * height * width * (done + depth + width), "factorising", double(done + width) / size);
            if (crew.is_stopped()) throw Raised{};
        }
        done = size;
        return true;
    }

    Vector solve(const Given& rhs) const {
        require(rhs.size() == size, "the right-hand side does not match the matrix");
        Vector solution = Vector::empty({size});
        std::vector<double> work(size);
        double* const x = work.data();
        const Unlocked unlocked(double(size) * done);
        for (Index i = 0; i < size; ++i) x[i] = rhs[order[i]];
        Index left = 0;
        for (; left < done; left += PANEL) {
            const Index width = std::min(PANEL, size - left), below = left + width;
            trsv("L", "N", "N", width, at(left, left), size, x + left, ONE);
            gemv("N", size - below, width, -1.0, at(below, left), size, x + left, ONE, 1.0, x + below, ONE);
        }
        for (Index i = done; i < size; ++i) x[i] /= rest[i];
        while ((left -= PANEL) >= 0) {
            const Index width = std::min(PANEL, size - left), below = left + width;
            gemv("T", size - below, width, -1.0, at(below, left), size, x + below, ONE, 1.0, x + left, ONE);
            trsv("L", "T", "N", width, at(left, left), size, x + left, ONE);
        }
        for (Index i = 0; i < size; ++i) solution[order[i]] = x[i];
        return solution;
    }

    Index columns() const { return done; }

   private:
    const Routine gemm = blas("dgemm"), trsm = blas("dtrsm"), trsv = blas("dtrsv"), gemv = blas("dgemv");
    const Routine potrf = lapack("dpotrf");
    const Index size;
    const std::vector<Index> order;
    std::vector<double> rest;  // the diagonal of what is left
    const Vector factor;
    Index done = 0;

    double* at(Index row, Index column) const { return factor.data() + column * size + row; }

    // Whether the rest, scaled to a unit diagonal, is this near to that in the Frobenius norm. Its first panel is at
    // hand, and is taken for a sample: by the order, no later one should be further off.
    bool is_nearly_diagonal(double tolerance) const {
        for (Index i = done; i < size; ++i)
            if (!(rest[i] > 0)) return false;
        const double allowed = tolerance * tolerance * PANEL / (size - done);
        double squares = 0;
        for (Index j = done; j < done + PANEL && squares <= allowed; ++j) {
            double in_column = 0;
            for (Index i = j + 1; i < size; ++i) in_column += *at(i, j) * *at(i, j) / rest[i];
            squares += in_column / rest[j];
        }
        return squares <= allowed;
    }
};

// The factor, in `room`, or None if the matrix is not positive definite. The columns of `root` are already in `order`.
// A `tolerance` of 0 gives the exact factor.
Object large_cholesky(const Given& matrix, const Given& root, const Given& diagonal, const Array<const Index>& order,
                      double tolerance, PyObject* room) {
    const Index size = order.size();
    require(size && matrix.size() == size * size && diagonal.size() == size && root.shape(-1) == size,
            "the parts of a matrix do not match");
    auto factor = std::make_unique<LargeCholesky>(order, room);
    bool is_definite;
    {
        Crew crew(matrix.size(), Crew::ALONE);
        is_definite = factor->factorize(matrix.data(), root, diagonal.data(), tolerance, crew);
    }
    return is_definite ? to_python(std::move(factor)) : none();
}

Vector solve_large_cholesky(const LargeCholesky& factor, const Given& rhs) { return factor.solve(rhs); }

// For the tests.
Index columns_of_cholesky(const LargeCholesky& factor) { return factor.columns(); }

}  // namespace

EXPORT(bind<large_cholesky>("large_cholesky"), bind<solve_large_cholesky>("solve_large_cholesky"),
       bind<columns_of_cholesky>("columns_of_cholesky"));
