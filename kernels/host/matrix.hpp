// A matrix on the host, dense or in compressed rows.
#pragma once

#include "binding.hpp"

namespace gx {

// From a two-dimensional ndarray, or from anything with the `format`, `shape`, `indptr`, `indices` and `data` of a
// SciPy matrix in compressed rows. The indices are trusted: `Problem` has checked the user's.
struct Matrix {
    Index rows, columns;
    Array<const Index> starts;  // these two are empty if it is dense
    Array<const std::int32_t> indices;
    Given values;

    explicit Matrix(PyObject* given) {
        if (PyArray_Check(given)) {
            values = Given(given);
            require(values.ndim() == 2, "a kernel was given a matrix without two axes");
            rows = values.shape(0);
            columns = values.shape(1);
            return;
        }
        enum { FORMAT, SHAPE, INDPTR, INDICES, DATA };
        static PyObject* const names[] = {name("format"), name("shape"), name("indptr"), name("indices"), name("data")};
        auto part = [&](int which) { return Object(PyObject_GetAttr(given, names[which])); };
        require(PyUnicode_CompareWithASCIIString(part(FORMAT).get(), "csr") == 0, "a kernel needs compressed rows");
        starts = widened(part(INDPTR).get());
        indices = Array<const std::int32_t>(part(INDICES).get());
        values = Given(part(DATA).get());
        rows = starts.size() - 1;
        columns = binding::from_python<Index>(Object(PySequence_GetItem(part(SHAPE).get(), 1)).get());
        require(rows >= 0 && starts[rows] <= indices.size() && starts[rows] <= values.size(),
                "a sparse matrix has fewer entries than its indptr counts");
    }

    bool is_dense() const { return !starts.size(); }
    Index stored() const { return is_dense() ? values.size() : starts[rows]; }
    const double* dense_row(Index row) const { return values.data() + row * columns; }

    // visit(column, value) for each entry of a row: those that are stored, or of a dense row those that are not 0.
    template <class Visit>
    void each_in_row(Index row, Visit visit) const {
        if (is_dense()) {
            const double* entries = dense_row(row);
            for (Index column = 0; column < columns; ++column)
                if (entries[column] != 0) visit(column, entries[column]);
        } else {
            for (Index k = starts[row], end = starts[row + 1]; k < end; ++k) visit(Index(indices[k]), values[k]);
        }
    }

   private:
    static PyObject* name(const char* text) { return PyUnicode_InternFromString(text); }

    // NumPy's own cast takes longer to set up than a small matrix takes to read.
    static Array<const Index> widened(PyObject* given) {
        if (!is_plain_array<std::int32_t>(given)) return Array<const Index>(given);
        const Array<const std::int32_t> narrow(given);
        const auto wide = Array<Index>::empty({narrow.size()});
        for (Index k = 0; k < narrow.size(); ++k) wide[k] = narrow[k];
        return Array<const Index>(wide.object().get());
    }
};

inline void require_saddle(const Matrix& H, const Matrix& A) {
    require(H.rows == H.columns && A.columns == H.rows, "the shapes of H and A do not match");
}

}  // namespace gx
