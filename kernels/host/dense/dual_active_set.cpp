// The dense dual active-set kernel, for one problem, a batch or a sequence, and the Gram matrix that a batch may share.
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
            if (!k || H.count > 1 || A.count > 1) method.take_matrices(H.of(k), A.of(k));
            const DenseProblem problem = {g.data() + k * g_stride, lower.data() + k * size, upper.data() + k * size,
                                          most_steps};
            const double* guess = has_sides ? sides.data() + k * size : nullptr;
            steps = k && follows ? method.follow(problem) : method.solve(problem, guess);
            method.write(x.data() + k * n, multipliers.data() + k * size);
            if (is_batch) all_steps[k] = std::int32_t(steps);
        }
    }
    return as_record(answers, tuple_of(x, multipliers, is_batch ? to_python(all_steps) : to_python(steps)));
}

// What a sequence of problems keeps from one to the next: the factor, the tableau and the working set.
struct Sequence {
    static constexpr const char* handle_name = "dense sequence";
    const Index n, size, most_steps;
    DualMethod method;
    Given H, A;  // which the method reads

    Sequence(Index n, Index size, double shift, Index most_steps)
        : n(n), size(size), most_steps(most_steps), method(n, size, nullptr, shift, most_steps) {}
};

std::unique_ptr<Sequence> new_dense_sequence(Index n, Index m, double shift, Index most_steps) {
    require(n > 0 && m >= 0 && 0 <= most_steps && most_steps <= INT32_MAX, "a count is out of range");
    return std::make_unique<Sequence>(n, n + m, shift, most_steps);
}

// Nothing may change the matrices while they serve the sequence. Returns whether H + shift I is positive definite.
bool give_dense_matrices(Sequence& sequence, const Stack& H, const Stack& A) {
    const Index n = sequence.n;
    require(H.rows == n && H.columns == n && A.rows == sequence.size - n && A.columns == n && H.count == 1 &&
                A.count == 1,
            "the shapes of H and A do not match");
    sequence.H = Given(H.entries.object().get());
    sequence.A = Given(A.entries.object().get());
    const Unlocked unlocked(double(n) * n * sequence.size);
    return sequence.method.take_matrices(H.of(0), A.of(0));
}

// Like `dense_active_set` for a single problem, but it returns a plain tuple.
Object next_in_sequence(Sequence& sequence, const Given& g, const Given& lower, const Given& upper, Index most_steps,
                        PyObject* guess) {
    const Index n = sequence.n, size = sequence.size;
    const Given sides = guess != Py_None ? Given(guess) : Given();
    require(g.size() >= n && lower.size() == size && upper.size() == size && (guess == Py_None || sides.size() == size),
            "the shapes of a dense problem do not match");
    require(0 <= most_steps && most_steps <= sequence.most_steps, "the limit on the steps is out of range");
    const Vector x = Vector::empty({n}), multipliers = Vector::empty({size});
    Index steps;
    {
        const Unlocked unlocked(double(n) * size);
        steps = sequence.method.resume({g.data(), lower.data(), upper.data(), most_steps}, sides.data());
        sequence.method.write(x.data(), multipliers.data());
    }
    return tuple_of(x, multipliers, steps);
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

EXPORT(bind<dense_active_set>("dense_active_set"), bind<gram_of_terms>("gram_of_terms"),
       bind<new_dense_sequence>("new_dense_sequence"), bind<give_dense_matrices>("give_dense_matrices"),
       bind<next_in_sequence>("next_in_sequence"));
