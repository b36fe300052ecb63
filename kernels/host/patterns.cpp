// The patterns of a saddle-point matrix [H A'; A 0] and of its Schur complement.
#include <algorithm>
#include <vector>

#include "matrix.hpp"

namespace {

using namespace gx;
using Int = std::int32_t;
using Marks = Array<const bool>;

constexpr Index NONE = -1;

// It is a MemoryError because the remedy is the same: callers that can do without factors then do so.
void require_indexable(Index entries, Index most) {
    if (entries <= most) return;
    PyErr_Format(PyExc_MemoryError,
                 "The matrix to factorise has %lld entries, but its 32-bit indices can count only %lld. "
                 "Try linear_solver='iterative'.",
                 static_cast<long long>(entries), static_cast<long long>(most));
    throw Raised{};
}

// visit(column, value) for the entries left of the diagonal in a row of [H A'; A 0]. It returns the diagonal entry.
template <class Visit>
double each_left_of_diagonal(const Matrix& H, const Matrix& A, Index row, Visit visit) {
    double diagonal = 0;
    if (row >= H.rows) {
        A.each_in_row(row - H.rows, visit);
        return diagonal;
    }
    H.each_in_row(row, [&](Index column, double value) {
        if (column < row) visit(column, value);
        if (column == row) diagonal += value;
    });
    return diagonal;
}

// The indptr, indices and data of the lower triangle, in which each row ends with its diagonal entry.
Object lower_triangle(const Matrix& H, const Matrix& A, Index most_entries) {
    require_saddle(H, A);
    const Index size = H.rows + A.rows;
    Index entries = size;
    for (Index row = 0; row < size; ++row) each_left_of_diagonal(H, A, row, [&](Index, double) { ++entries; });
    require_indexable(entries, most_entries);
    const auto starts = Array<Int>::empty({size + 1}), indices = Array<Int>::empty({entries});
    const Vector values = Vector::empty({entries});
    {
        const Unlocked unlocked(entries);
        Index end = starts[0] = 0;
        auto append = [&](Index column, double value) {
            indices[end] = Int(column);
            values[end++] = value;
        };
        for (Index row = 0; row < size; ++row) {
            append(row, each_left_of_diagonal(H, A, row, append));
            starts[row + 1] = Int(end);
        }
    }
    return tuple_of(starts, indices, values);
}

// Mark the variables that H couples to no other. An entry that is stored couples, even if it is 0.
Array<bool> uncoupled_variables(const Matrix& H) {
    auto marks = Array<bool>::empty({H.rows});
    for (Index row = 0; row < H.rows; ++row) {
        bool alone = true;
        H.each_in_row(row, [&](Index column, double) { alone &= column == row; });
        marks[row] = alone;
    }
    return marks;
}

std::vector<Index> column_lengths(const Matrix& A) {
    std::vector<Index> lengths(A.columns);
    for (Index row = 0; row < A.rows; ++row) A.each_in_row(row, [&](Index column, double) { ++lengths[column]; });
    return lengths;
}

// Mark the uncoupled variables that have at most `longest` entries in A. Also give their number, and the sum of the
// squares of their numbers of entries.
Object separable_variables(const Matrix& H, const Matrix& A, double longest) {
    require_saddle(H, A);
    const std::vector<Index> lengths = column_lengths(A);
    const Array<bool> marks = uncoupled_variables(H);
    Index count = 0;
    double squares = 0;
    for (Index column = 0; column < A.columns; ++column) {
        marks[column] &= lengths[column] <= longest;
        count += marks[column];
        squares += marks[column] * double(lengths[column]) * lengths[column];
    }
    return tuple_of(marks, count, squares);
}

// Compressed rows or columns, to hand to Python.
template <class Start>
struct Compressed {
    std::vector<Start> starts{0};
    std::vector<Int> indices;
    std::vector<double> values;

    // Make room for lines of these lengths, and return where each starts.
    std::vector<Start> reserve(const std::vector<Index>& lengths) {
        for (Index length : lengths) starts.push_back(Start(starts.back() + length));
        indices.resize(starts.back());
        values.resize(starts.back());
        return starts;
    }
    void set(Index place, Index index, double value) {
        indices[place] = Int(index);
        values[place] = value;
    }
    Object arrays() const {
        return tuple_of(Array<Start>::copy_of(starts.data(), starts.size()),
                        Array<Int>::copy_of(indices.data(), indices.size()),
                        Vector::copy_of(values.data(), values.size()));
    }
};

// What is left of [H A'; A 0] once the separable variables are eliminated; see SchurPattern in patterns.py.
class SchurComplement {
   public:
    SchurComplement(const Matrix& H, const Matrix& A, const Marks& separable) : H(H), A(A), separable(separable) {
        for (Index unknown = 0; unknown < H.rows + A.rows; ++unknown) {
            std::vector<Index>& group = unknown < H.rows && separable[unknown] ? eliminated : kept;
            renamed.push_back(group.size());
            group.push_back(unknown);
        }
        const std::vector<Index> all_lengths = column_lengths(A);
        for (Index variable : eliminated) lengths.push_back(all_lengths[variable]);
        std::vector<Index> ends = coupling.reserve(lengths), last_rows(A.columns, NONE);
        for (Index row = 0; row < A.rows; ++row) {
            A.each_in_row(row, [&](Index column, double value) {
                if (!separable[column]) return;
                require(std::exchange(last_rows[column], row) != row, "A stores an entry twice");
                coupling.set(ends[renamed[column]]++, renamed[H.rows + row], value);
            });
        }
    }

    Index count_entries() const {
        std::vector<Index> seen_in(kept.size(), NONE);
        Index entries = 0;
        for (Index row = 0; row < Index(kept.size()); ++row)
            each_column(row, [&](Index column) { entries += std::exchange(seen_in[column], row) != row; });
        return entries;
    }

    void fill() {
        std::vector<Index> pairs, seen_in(kept.size(), NONE), slots(kept.size());
        for (Index length : lengths) pairs.push_back(length * (length + 1) / 2);
        std::vector<Index> ends = products.reserve(pairs);
        for (Index row = 0; row < Index(kept.size()); ++row) {
            each_column(row, [&](Index column) {
                if (std::exchange(seen_in[column], row) != row) lower.indices.push_back(Int(column));
            });
            std::sort(lower.indices.begin() + lower.starts.back(), lower.indices.end());
            lower.starts.push_back(Int(lower.indices.size()));
            lower.values.resize(lower.indices.size());
            for (Index k = lower.starts[row]; k < lower.starts[row + 1]; ++k) slots[lower.indices[k]] = k;
            auto own = [&](Index column, double value) { lower.values[slots[column]] += value; };
            auto through = [&](Index column, Index variable, double product) {
                products.set(ends[variable]++, slots[column], product);
            };
            lower.values.back() = each_term(row, own, through);
        }
    }

    Object parts() const {
        return tuple_of(Array<Index>::copy_of(kept.data(), kept.size()),
                        Array<Index>::copy_of(eliminated.data(), eliminated.size()), coupling.arrays(), lower.arrays(),
                        products.arrays());
    }

   private:
    const Matrix &H, &A;
    const Marks& separable;
    std::vector<Index> kept, eliminated, renamed, lengths;
    Compressed<Index> coupling, products;
    Compressed<Int> lower;

    // In a row of the complement: own(column, value) for the matrix's entries left of the diagonal, and
    // through(column, variable, product) for what each eliminated variable adds. It returns the diagonal entry.
    template <class Own, class Through>
    double each_term(Index row, Own own, Through through) const {
        return each_left_of_diagonal(H, A, kept[row], [&](Index unknown, double value) {
            const Index name = renamed[unknown];
            if (!separable[unknown]) return own(name, value);
            if (kept[row] < H.rows) return;  // H may store a zero on one side only
            for (Index k = coupling.starts[name]; k < coupling.starts[name + 1] && coupling.indices[k] <= row; ++k)
                through(coupling.indices[k], name, value * coupling.values[k]);
        });
    }

    template <class Visit>
    void each_column(Index row, Visit visit) const {
        auto visit_column = [&](Index column, auto...) { visit(column); };
        each_term(row, visit_column, visit_column);
        visit(row);
    }
};

Object schur_pattern(const Matrix& H, const Matrix& A, const Marks& separable, Index most_entries) {
    require_saddle(H, A);
    require(separable.size() == H.rows, "there must be a mark for each variable");
    SchurComplement complement(H, A, separable);
    require_indexable(complement.count_entries(), most_entries);
    {
        const Unlocked unlocked(A.stored());
        complement.fill();
    }
    return complement.parts();
}

}  // namespace

EXPORT(bind<lower_triangle>("lower_triangle"), bind<separable_variables>("separable_variables"), bind<schur_pattern>("schur_pattern"));
