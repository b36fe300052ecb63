// The dense dual active-set kernel, for one problem or a batch, and the Gram matrix that a batch's members may share.
#include "dual_method.hpp"
#include "matrix.hpp"

namespace {

using namespace gx;

// One matrix, dense or in compressed rows, or a dense one for each member of a batch.
struct Stack {
    Given entries;
    Index count, rows, columns;

    explicit Stack(PyObject* given) : entries(PyArray_Check(given) ? Given(given) : expanded(Matrix(given))) {
        require(entries.ndim() == 2 || entries.ndim() == 3, "a stack of matrices must have two axes or three");
        count = entries.ndim() == 3 ? entries.shape(0) : 1;
        rows = entries.shape(-2);
        columns = entries.shape(-1);
    }

    bool serves(Index members) const { return count == 1 || count == members; }
    const double* of(Index member) const { return entries.data() + (count > 1 ? member * rows * columns : 0); }

   private:
    static Given expanded(const Matrix& matrix) {
        const Vector dense = Vector::zeros({matrix.rows, matrix.columns});
        for (Index i = 0; i < matrix.rows; ++i)
            matrix.each_in_row(i, [&](Index j, double value) { dense[i * matrix.columns + j] += value; });
        return Given(dense.object().get());
    }
};

// Takes the parts of a DenseBatch, and returns an instance of `answers`, which is DenseAnswers.
Object dense_active_set(PyObject* answers, const Stack& H, const Stack& A, PyObject* shared_gram, const Given& g,
                        const Given& lower, const Given& upper, Index most_steps, PyObject* guesses, bool follows,
                        double shift) {
    const bool is_batch = lower.ndim() > 1, has_gram = shared_gram != Py_None, has_sides = guesses != Py_None;
    const Index n = H.rows, size = n + A.rows, members = is_batch ? lower.shape(0) : 1, g_stride = g.shape(-1);
    const Given gram = has_gram ? Given(shared_gram) : Given(), sides = has_sides ? Given(guesses) : Given();
    require(H.columns == n && A.columns == n && H.serves(members) && A.serves(members) && g_stride >= n &&
                g.size() == members * g_stride && lower.size() == members * size && upper.size() == lower.size() &&
                (!has_gram || gram.size() == size * size) && (!has_sides || sides.size() == lower.size()),
            "the shapes of a dense batch do not match");
    require(0 <= most_steps && most_steps <= INT32_MAX, "the limit on the steps is out of range");

    const Vector x = is_batch ? Vector::empty({members, n}) : Vector::empty({n});
    const Vector multipliers = is_batch ? Vector::empty({members, size}) : Vector::empty({size});
    const auto all_steps = is_batch ? Array<std::int32_t>::empty({members}) : Array<std::int32_t>();
    Index steps = 0;
    {
        const Unlocked unlocked(double(members) * n * n * size);
        DualMethod method(n, size, gram.data(), shift, most_steps);
        for (Index k = 0; k < members; ++k) {
            const DenseProblem problem = {H.of(k), A.of(k), g.data() + k * g_stride, lower.data() + k * size,
                                          upper.data() + k * size, most_steps};
            const double* guess = has_sides ? sides.data() + k * size : nullptr;
            steps = k && follows ? method.follow(problem, H.count == 1 && A.count == 1) : method.solve(problem, guess);
            method.write(x.data() + k * n, multipliers.data() + k * size);
            if (is_batch) all_steps[k] = std::int32_t(steps);
        }
    }
    return as_record(answers, tuple_of(x, multipliers, is_batch ? to_python(all_steps) : to_python(steps)));
}

// gram = root' @ root, where the root's first n columns are a lower triangle.
void multiply_out(Rows root, Index n, Index size, double* gram) {
    const Table block(BLOCK, size);
    for (Index i = 0; i < size; i += BLOCK) {
        const Index first = i + BLOCK <= n ? i : 0;
        clear(block[0], BLOCK * block.stride);
        subtract_products(block, root.from(first, i), root.from(first, 0), n - first, i, root.stride);
        for (Index row = i; row < lesser(i + BLOCK, size); ++row)
            for (Index k = row; k < size; ++k) gram[row * size + k] = gram[k * size + row] = -block[row - i][k];
    }
}

// [I; A] (H + shift I)^-1 [I; A]', or None if that sum is not positive definite.
Object gram_of_terms(const Stack& H, const Stack& A, double shift) {
    const Index n = H.rows, size = n + A.rows;
    require(H.columns == n && A.columns == n && H.count == 1 && A.count == 1, "the shapes of H and A do not match");
    const Vector gram = Vector::empty({size, size});
    bool is_definite;
    {
        const Unlocked unlocked(double(n) * size * size);
        Cholesky factor(n);
        const Table root(factor.height, size);
        is_definite = find_root(factor, H.of(0), A.of(0), A.rows, shift, root);
        if (is_definite) multiply_out(root, n, size, gram.data());
    }
    return is_definite ? gram.object() : none();
}

}  // namespace

EXPORT(bind<dense_active_set>("dense_active_set"), bind<gram_of_terms>("gram_of_terms"));
