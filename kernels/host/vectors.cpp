// Small jobs on stacked vectors, for which NumPy's own overhead would be most of a small solve.
#include <algorithm>
#include <cmath>

#include "binding.hpp"

namespace {

using namespace gx;

// The shape is a length, or a tuple of one or two.
Vector filled(PyObject* shape, double value) {
    const bool is_tuple = !PyLong_CheckExact(shape) && PyTuple_Check(shape);
    const Py_ssize_t axes = is_tuple ? Py_SIZE(shape) : 1;
    require(axes == 1 || axes == 2, "a shape must have one axis or two");
    auto length = [&](int axis) {
        return binding::from_python<Index>(is_tuple ? PyTuple_GetItem(shape, axis) : shape);
    };
    Vector array = axes == 1 ? Vector::empty({length(0)}) : Vector::empty({length(0), length(1)});
    std::fill(array.begin(), array.end(), value);
    return array;
}

Vector joined(const Given& first, const Given& second) {
    Vector both = Vector::empty({first.size() + second.size()});
    std::copy(second.begin(), second.end(), std::copy(first.begin(), first.end(), both.begin()));
    return both;
}

// x, and then zeros up to this size.
Vector padded(const Given& x, Index size) {
    require(x.size() <= size, "a vector is longer than its terms");
    Vector longer = Vector::zeros({size});
    std::copy(x.begin(), x.end(), longer.begin());
    return longer;
}

// 0 for each of n variables, and then 1 for each of m rows.
Vector row_mask(Index n, Index m) {
    require(n >= 0 && m >= 0, "a count is negative");
    Vector mask = Vector::zeros({n + m});
    std::fill(mask.begin() + n, mask.end(), 1.0);
    return mask;
}

bool any_above(const Given& values, const Given& limits) {
    require(values.size() == limits.size(), "two vectors differ in size");
    for (Index k = 0; k < values.size(); ++k)
        if (values[k] > limits[k]) return true;
    return false;
}

// The size of the largest entry that is finite, or 0.
double largest_finite(const Given& values) {
    double largest = 0;
    for (double value : values) largest = std::isfinite(value) ? std::max(largest, std::fabs(value)) : largest;
    return largest;
}

// x put within its bounds, and then minus the row multipliers. A NaN stays one.
Vector stacked_point(const Given& x, const Given& multipliers, const Given& lower, const Given& upper) {
    const Index n = x.size(), size = multipliers.size();
    require(n <= size && lower.size() == size && upper.size() == size, "a point does not match its problem");
    Vector u = Vector::empty({size});
    for (Index k = 0; k < n; ++k) u[k] = std::min(std::max(x[k], lower[k]), upper[k]);
    for (Index k = n; k < size; ++k) u[k] = -multipliers[k];
    return u;
}

// The variables' and the rows' parts of the values, the multipliers and the sides, as a result holds them.
Object unstacked(Index n, const Given& values, const Given& multipliers, const Given& sides) {
    const Index size = values.size();
    require(0 <= n && n <= size && multipliers.size() == size && sides.size() == size,
            "stacked vectors differ in size");
    auto floats = [](const Given& from, Index start, Index end) {
        Vector part = Vector::empty({end - start});
        for (Index k = start; k < end; ++k) part[k - start] = from[k] + 0.0;  // adding 0 turns -0.0 into 0.0
        return part;
    };
    auto signs = [&](Index start, Index end) {
        auto part = Array<std::int32_t>::empty({end - start});
        for (Index k = start; k < end; ++k) part[k - start] = (sides[k] > 0) - (sides[k] < 0);
        return part;
    };
    return tuple_of(floats(values, 0, n), floats(values, n, size), floats(multipliers, 0, n),
                    floats(multipliers, n, size), signs(0, n), signs(n, size));
}

// Arrays of one entry as floats, nested in the same kinds of tuple.
Object as_floats(PyObject* given) {
    if (PyArray_CheckExact(given) || !PyTuple_Check(given)) {
        const Given scalar(given);
        require(scalar.size() == 1, "a scalar must have one entry");
        return to_python(scalar[0]);
    }
    const Py_ssize_t length = Py_SIZE(given);
    Object items(PyTuple_New(length));
    for (Py_ssize_t k = 0; k < length; ++k)
        PyTuple_SetItem(items.get(), k, as_floats(PyTuple_GetItem(given, k)).release());
    return as_record(reinterpret_cast<PyObject*>(Py_TYPE(given)), std::move(items));
}

}  // namespace

EXPORT(bind<filled>("filled"), bind<joined>("joined"), bind<padded>("padded"), bind<row_mask>("row_mask"),
       bind<any_above>("any_above"), bind<stacked_point>("stacked_point"), bind<unstacked>("unstacked"),
       bind<largest_finite>("largest_finite"), bind<as_floats>("as_floats"));
