// Quick tests of a problem's data. What fails one is converted, or refused by name, in model/.
#include <algorithm>
#include <cfloat>
#include <cmath>
#include <vector>

#include "matrix.hpp"

namespace {

using namespace gx;

// A dense matrix is compared with its transpose in square tiles of this side, which stay in cache.
constexpr Index TILE = 32;

// An infinity or a NaN has every bit of its exponent set, so adding 1 to that carries into the sign.
bool all_finite(const double* values, Index count) {
    constexpr std::uint64_t EXPONENT = 0x7ffULL << 52, ONE = 1ULL << 52;
    std::uint64_t carried = 0;
    for (Index k = 0; k < count; ++k) {
        std::uint64_t bits;
        std::memcpy(&bits, values + k, sizeof bits);
        carried |= (bits & EXPONENT) + ONE;
    }
    return !(carried >> 63);
}

bool is_plain(PyObject* value, int axes) {
    return is_plain_array<double>(value) && PyArray_NDIM(reinterpret_cast<PyArrayObject*>(value)) == axes;
}

// Whether each value is None, a float, a float64 ndarray, or a sparse matrix of these kinds with float64 entries.
bool are_host_doubles(PyObject* values, PyObject* sparse_kinds) {
    static PyObject* const DATA = PyUnicode_InternFromString("data");
    auto is_double_array = [](PyObject* value) {
        return PyArray_CheckExact(value) && PyArray_TYPE(reinterpret_cast<PyArrayObject*>(value)) == NPY_FLOAT64;
    };
    for (Py_ssize_t k = 0, count = binding::checked(PyTuple_Size(values)); k < count; ++k) {
        PyObject* value = PyTuple_GetItem(values, k);
        if (value == Py_None || is_double_array(value) || PyFloat_Check(value)) continue;
        if (!binding::checked(PyObject_IsInstance(value, sparse_kinds))) return false;
        if (!is_double_array(Object(PyObject_GetAttr(value, DATA)).get())) return false;
    }
    return true;
}

// A copy of a finite float64 vector that is not empty; otherwise None.
Object plain_vector(PyObject* value) {
    if (!is_plain(value, 1)) return none();
    const Given given(value);
    if (!given.size() || !all_finite(given.data(), given.size())) return none();
    return Vector::copy_of(given.data(), given.size()).object();
}

// A fresh vector from None, a float or a float64 vector of this size; otherwise None. `absent` is the infinity that
// means no bound, and takes the place of entries that are `limit` or more towards it.
Object plain_bound(PyObject* value, Index size, double absent, double limit) {
    const bool is_scalar = value == Py_None || PyFloat_Check(value);
    if (!is_scalar && !(is_plain(value, 1) && Given(value).size() == size)) return none();
    const double scalar = PyFloat_Check(value) ? PyFloat_AsDouble(value) : absent, outward = absent > 0 ? 1 : -1;
    const double* entries = is_scalar ? &scalar : Given(value).data();
    const Vector bound = Vector::empty({size});
    for (Index k = 0; k < size; ++k) {
        const double entry = entries[is_scalar ? 0 : k];
        if (!(outward * entry >= -DBL_MAX)) return none();  // a NaN, or the other side's infinity
        bound[k] = outward * entry >= limit ? absent : entry;
    }
    return bound.object();
}

// Whether it is a finite float64 ndarray with two axes, in C order.
bool is_plain_dense(PyObject* value) {
    if (!is_plain(value, 2)) return false;
    const Given matrix(value);
    const Unlocked unlocked(matrix.size());
    return all_finite(matrix.data(), matrix.size());
}

enum Flaw { NO_FLAW, UNTIDY, BROKEN };

// UNTIDY if entries are out of order, repeated, 0 or not finite, and BROKEN if an index is out of range.
int flaw_of_compressed(const Matrix& matrix) {
    if (matrix.starts[0] != 0 || !std::is_sorted(matrix.starts.begin(), matrix.starts.end())) return BROKEN;
    bool is_tidy = all_finite(matrix.values.data(), matrix.stored()), is_in_range = true;
    for (Index row = 0; row < matrix.rows; ++row) {
        Index previous = -1;
        matrix.each_in_row(row, [&](Index column, double value) {
            is_in_range &= 0 <= column && column < matrix.columns;
            is_tidy &= column > previous && value != 0;
            previous = column;
        });
    }
    return !is_in_range ? BROKEN : is_tidy ? NO_FLAW : UNTIDY;
}

bool is_dense_symmetric(const double* entries, Index n) {
    bool equal = true;
    for (Index top = 0; top < n && equal; top += TILE)
        for (Index left = 0; left <= top; left += TILE)
            for (Index i = top; i < std::min(top + TILE, n); ++i)
                for (Index j = left; j < std::min(left + TILE, i); ++j)
                    equal &= entries[i * n + j] == entries[j * n + i];
    return equal;
}

// The matrix must be square, and if it is sparse, tidy.
bool is_symmetric(const Matrix& matrix) {
    require(matrix.rows == matrix.columns, "only a square matrix can be symmetric");
    const Unlocked unlocked(matrix.stored());
    if (matrix.is_dense()) return is_dense_symmetric(matrix.values.data(), matrix.rows);
    // Row by row, the mirror images of the entries come up in the order in which their own rows hold them.
    std::vector<Index> next(matrix.starts.begin(), matrix.starts.end() - 1);
    for (Index row = 0; row < matrix.rows; ++row) {
        for (Index k = matrix.starts[row]; k < matrix.starts[row + 1]; ++k) {
            const Index column = matrix.indices[k], mirror = next[column]++;
            if (mirror >= matrix.starts[column + 1] || matrix.indices[mirror] != row) return false;
            if (matrix.values[mirror] != matrix.values[k]) return false;
        }
    }
    return true;
}

// The mean of a dense square matrix and its transpose, if each pair of entries differs by at most this share of
// its own size or of the diagonal's there; otherwise None.
Object mean_with_transpose(const Given& matrix, double share) {
    const Index n = matrix.shape(0);
    require(matrix.size() == n * n, "only a square matrix can be symmetric");
    const Vector mean = Vector::empty({n, n});
    std::vector<double> roots(n);  // a product of the entries themselves could overflow
    bool is_rounding = true;
    for (Index i = 0; i < n; ++i) {
        roots[i] = std::sqrt(std::fabs(matrix[i * n + i]));
        for (Index j = 0; j <= i; ++j) {
            const double below = matrix[i * n + j], above = matrix[j * n + i];
            mean[i * n + j] = mean[j * n + i] = below == above ? below : (below + above) / 2;
            const double diagonal = roots[i] * roots[j];
            is_rounding &= std::fabs(below - above) <= share * std::max({diagonal, std::fabs(below), std::fabs(above)});
        }
    }
    return is_rounding && all_finite(mean.data(), n * n) ? mean.object() : none();
}

// What takes the place of a dense matrix: itself if the value equals it, or else a copy of the value, which is made
// symmetric if `asymmetry` is not negative. None unless the value is plain, and has the same shape.
Object plain_replacement(PyObject* old, PyObject* value, double asymmetry) {
    if (!is_plain(old, 2) || !is_plain_dense(value)) return none();
    const Given before(old), after(value);
    if (after.shape(0) != before.shape(0) || after.shape(1) != before.shape(1)) return none();
    if (std::equal(after.begin(), after.end(), before.begin())) return before.object();
    if (asymmetry >= 0 && !is_dense_symmetric(after.data(), after.shape(0)))
        return mean_with_transpose(after, asymmetry);
    const Vector copy = Vector::empty({after.shape(0), after.shape(1)});
    std::copy(after.begin(), after.end(), copy.begin());
    return copy.object();
}

// A copy of a Problem's attributes with some replaced by checked copies, or None unless all the changes are plain.
Object plainly_replaced(PyObject* attributes, PyObject* changes, double infinite_bound, double asymmetry) {
    enum { G, C_L, C_U, X_L, X_U, H, A, NAMES };
    const auto name = PyUnicode_InternFromString;
    static PyObject* const keys[] = {name("g"), name("c_l"), name("c_u"), name("x_l"), name("x_u"),
                                     name("H"), name("A")};
    static PyObject* const stored[] = {keys[G], keys[C_L], keys[C_U], keys[X_L], keys[X_U], name("_H"), name("_A")};
    Object replaced(PyDict_Copy(attributes));
    PyObject *key, *value;
    for (Py_ssize_t place = 0; PyDict_Next(changes, &place, &key, &value);) {
        const auto which = std::find(keys, keys + NAMES, key) - keys;
        if (which == NAMES) return none();
        const Object old(PyObject_GetItem(attributes, stored[which]));
        Object checked = none();
        if (which >= H) {
            checked = plain_replacement(old.get(), value, which == H ? asymmetry : -1);
        } else if (const Index size = Given(old.get()).size(); which != G) {
            checked = plain_bound(value, size, which == C_L || which == X_L ? -HUGE_VAL : HUGE_VAL, infinite_bound);
        } else if (is_plain(value, 1) && Given(value).size() == size) {
            checked = plain_vector(value);
        }
        if (checked.get() == Py_None) return checked;
        binding::checked(PyDict_SetItem(replaced.get(), stored[which], checked.get()));
    }
    return replaced;
}

// The data, indices and indptr of the transpose, in compressed rows and tidy: in order, summed where they repeat, and
// with no 0.
Object transposed(const Matrix& matrix) {
    const Index entries = matrix.stored();
    require(!matrix.is_dense() && entries <= INT32_MAX, "only a sparse matrix with 32-bit indices is transposed");
    const auto data = Vector::empty({entries});
    const auto indices = Array<std::int32_t>::empty({entries});
    const auto indptr = Array<std::int32_t>::zeros({matrix.columns + 1});
    std::int32_t kept = 0;
    {
        const Unlocked unlocked(entries);
        for (Index k = 0; k < entries; ++k) ++indptr[matrix.indices[k] + 1];
        for (Index column = 0; column < matrix.columns; ++column) indptr[column + 1] += indptr[column];
        std::vector<std::int32_t> ends(indptr.begin(), indptr.end());
        for (Index row = 0; row < matrix.rows; ++row) {
            matrix.each_in_row(row, [&](Index column, double value) {
                data[ends[column]] = value;
                indices[ends[column]++] = std::int32_t(row);
            });
        }
        for (Index column = 0, k = 0; column < matrix.columns; indptr[++column] = kept) {
            while (k < ends[column]) {
                const std::int32_t row = indices[k];
                double total = data[k++];
                while (k < ends[column] && indices[k] == row) total += data[k++];
                data[kept] = total;
                indices[kept] = row;
                kept += total != 0;
            }
        }
    }
    auto head = [&](const auto& array) { return Object(PySequence_GetSlice(array.object().get(), 0, kept)); };
    return kept == entries ? tuple_of(data, indices, indptr) : tuple_of(head(data), head(indices), indptr);
}

// Units that give H a unit diagonal, and then each row of A a unit length. None unless every entry of that diagonal
// is above this share of the largest. The twins are in backends/twins/rough_units.py.
Object rough_units(const Matrix& H, const Matrix& A, double least_share) {
    const Index n = H.rows;
    require_saddle(H, A);
    require(n > 0, "H is empty");
    const Vector units = Vector::zeros({n + A.rows});
    for (Index j = 0; j < n; ++j) {
        if (H.is_dense()) {
            units[j] = H.dense_row(j)[j];
        } else {
            H.each_in_row(j, [&](Index column, double value) { units[j] = column == j ? value : units[j]; });
        }
    }
    const auto [least, largest] = std::minmax_element(units.begin(), units.begin() + n);
    if (!(*least > least_share * *largest)) return none();
    for (Index j = 0; j < n; ++j) units[j] = 1 / units[j];
    for (Index row = 0; row < A.rows; ++row) {
        double square = 0;
        A.each_in_row(row, [&](Index column, double value) { square += value * value * units[column]; });
        units[n + row] = square > 0 ? square : 1.0;
    }
    for (double& unit : units) unit = std::sqrt(unit);
    return units.object();
}

}  // namespace

EXPORT(bind<are_host_doubles>("are_host_doubles"),
       bind<plain_vector>("plain_vector"), bind<plain_bound>("plain_bound"), bind<is_plain_dense>("is_plain_dense"),
       bind<flaw_of_compressed>("flaw_of_compressed"), bind<is_symmetric>("is_symmetric"),
       bind<transposed>("transposed"), bind<rough_units>("rough_units"),
       bind<mean_with_transpose>("mean_with_transpose"), bind<plainly_replaced>("plainly_replaced"));
