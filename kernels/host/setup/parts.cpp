// Make one matrix from another: a part of it, dense or sparse, or the whole in other units.
#include <algorithm>
#include <cmath>
#include <vector>

#include "matrix.hpp"

namespace {

using namespace gx;

// Some rows or columns: a mask, or None for all of them.
class Chosen {
   public:
    explicit Chosen(PyObject* given) : all(given == Py_None) {
        if (!all) mask = Array<const bool>(given);
    }
    bool operator[](Index k) const { return all || mask[k]; }
    void require_size(Index size) const { require(all || mask.size() == size, "a mask does not match its matrix"); }
    Index count_among(Index size) const {
        require_size(size);
        return all ? size : std::count(mask.begin(), mask.end(), true);
    }
    // Where each one goes, or -1.
    std::vector<std::int32_t> places(Index size) const {
        std::vector<std::int32_t> found(size);
        std::int32_t next = 0;
        for (Index k = 0; k < size; ++k) found[k] = (*this)[k] ? next++ : -1;
        return found;
    }

   private:
    bool all;
    Array<const bool> mask;
};

// SciPy wants the starts of the rows in the type of the indices, which has 32 bits where they fit.
Object as_indptr(const Index* starts, Index rows) {
    if (starts[rows] > INT32_MAX) return Array<Index>::copy_of(starts, rows + 1).object();
    const auto narrow = Array<std::int32_t>::empty({rows + 1});
    std::copy_n(starts, rows + 1, narrow.data());
    return narrow.object();
}

// Compressed rows, written one entry after another.
class Compressed {
   public:
    Compressed(Index rows, Index columns, Index entries)
        : columns(columns), indices(Array<std::int32_t>::empty({entries})), values(Vector::empty({entries})) {
        starts.reserve(rows + 1);
    }
    void add(Index column, double value) {
        if (count == values.size()) return;  // another thread has written to the matrix since it was counted
        indices[count] = std::int32_t(column);
        values[count++] = value;
    }
    void end_row() { starts.push_back(count); }
    // (data, indices, indptr, shape)
    Object arrays() const {
        const Index rows = Index(starts.size()) - 1;
        return tuple_of(values, indices, as_indptr(starts.data(), rows), tuple_of(rows, columns));
    }

   private:
    Index columns, count = 0;
    Array<std::int32_t> indices;
    Vector values;
    std::vector<Index> starts = {0};
};

// Which rows have an entry in these columns.
Array<bool> filled_rows(const Matrix& A, const Chosen& columns) {
    columns.require_size(A.columns);
    auto filled = Array<bool>::zeros({A.rows});
    const Unlocked unlocked(A.stored());
    for (Index row = 0; row < A.rows; ++row) {
        if (A.is_dense()) {
            for (Index j = 0; j < A.columns && !filled[row]; ++j) filled[row] = A.dense_row(row)[j] != 0 && columns[j];
        } else {
            for (Index k = A.starts[row]; k < A.starts[row + 1] && !filled[row]; ++k)
                filled[row] = columns[A.indices[k]];
        }
    }
    return filled;
}

// How many entries this part has, and how many places.
Object count_entries(const Matrix& A, const Chosen& rows, const Chosen& columns) {
    const Index height = rows.count_among(A.rows), width = columns.count_among(A.columns);
    Index count = 0;
    {
        const Unlocked unlocked(A.stored());
        for (Index row = 0; row < A.rows; ++row) {
            if (!rows[row]) continue;
            if (width < A.columns) {
                A.each_in_row(row, [&](Index column, double) { count += columns[column]; });
            } else if (A.is_dense()) {
                count += A.columns - std::count(A.dense_row(row), A.dense_row(row + 1), 0.0);
            } else {
                count += A.starts[row + 1] - A.starts[row];
            }
        }
    }
    return tuple_of(count, height * width);
}

Vector dense_part(const Matrix& A, const Chosen& rows, const Chosen& columns) {
    const Index width = columns.count_among(A.columns);
    Vector part = Vector::zeros({rows.count_among(A.rows), width});
    const Unlocked unlocked(A.stored());
    const auto places = columns.places(A.columns);
    double* target = part.data();
    for (Index row = 0; row < A.rows; ++row) {
        if (!rows[row]) continue;
        if (A.is_dense() && width == A.columns) {
            std::copy_n(A.dense_row(row), width, target);
        } else {
            A.each_in_row(row, [&](Index column, double value) {
                if (places[column] >= 0) target[places[column]] += value;
            });
        }
        target += width;
    }
    return part;
}

// `entries` is what count_entries gave.
Object sparse_part(const Matrix& A, const Chosen& rows, const Chosen& columns, Index entries) {
    Compressed part(rows.count_among(A.rows), columns.count_among(A.columns), entries);
    {
        const Unlocked unlocked(A.stored());
        const auto places = columns.places(A.columns);
        for (Index row = 0; row < A.rows; ++row) {
            if (!rows[row]) continue;
            A.each_in_row(row, [&](Index column, double value) {
                if (places[column] >= 0) part.add(places[column], value);
            });
            part.end_row();
        }
    }
    return part.arrays();
}

// The entries whose size, times their column's unit, exceeds their row's floor. None if that is all of them.
Object entries_above(const Matrix& A, const Given& floors, const Given& units) {
    require(floors.size() == A.rows && units.size() == A.columns, "the floors or the units do not match the matrix");
    auto stays = [&](Index row, Index column, double value) { return std::fabs(value) * units[column] > floors[row]; };
    Index entries = 0, all = 0;
    {
        const Unlocked unlocked(A.stored());
        for (Index row = 0; row < A.rows; ++row)
            A.each_in_row(row, [&](Index column, double value) {
                entries += stays(row, column, value);
                ++all;
            });
    }
    if (entries == all) return none();
    Compressed part(A.rows, A.columns, entries);
    {
        const Unlocked unlocked(A.stored());
        for (Index row = 0; row < A.rows; ++row) {
            A.each_in_row(row, [&](Index column, double value) {
                if (stays(row, column, value)) part.add(column, value);
            });
            part.end_row();
        }
    }
    return part.arrays();
}

// diag(rows) A diag(columns): an array if A is dense, and otherwise (data, indices, indptr, shape).
Object scaled_matrix(const Matrix& A, const Given& rows, const Given& columns) {
    require(rows.size() == A.rows && columns.size() == A.columns, "the factors do not match the matrix");
    const Vector scaled = A.is_dense() ? Vector::empty({A.rows, A.columns}) : Vector::empty({A.stored()});
    {
        const Unlocked unlocked(A.stored());
        for (Index row = 0; row < A.rows; ++row) {
            const double factor = rows[row];
            if (A.is_dense()) {
                const Index first = row * A.columns;
                for (Index j = 0; j < A.columns; ++j) scaled[first + j] = A.values[first + j] * columns[j] * factor;
            } else {
                for (Index k = A.starts[row]; k < A.starts[row + 1]; ++k)
                    scaled[k] = A.values[k] * factor * columns[A.indices[k]];
            }
        }
    }
    if (A.is_dense()) return scaled.object();
    Object indices = A.indices.object();
    if (A.indices.size() > A.stored()) indices = Array<std::int32_t>::copy_of(A.indices.data(), A.stored()).object();
    return tuple_of(scaled, std::move(indices), as_indptr(A.starts.data(), A.rows), tuple_of(A.rows, A.columns));
}

}  // namespace

EXPORT(bind<filled_rows>("filled_rows"), bind<count_entries>("count_entries"), bind<dense_part>("dense_part"),
       bind<sparse_part>("sparse_part"), bind<entries_above>("entries_above"), bind<scaled_matrix>("scaled_matrix"));
