// LDL' without pivoting, of any values on an analysed pattern. The caller owns the factor's `storage`, of float64 or
// float32, and its `pivots`, which are D and then its inverse, in the order of elimination.
#include "substitution.hpp"
#include "supernodal.hpp"
#include "thin.hpp"

namespace {

using namespace gx;
using namespace gx::ldl;

// Kernels read up to a register past the end of a column, or a strip, so the storage is that much longer.
constexpr Index PADDING = std::max(LANES, STRIP);
// About how many operations a solve does for an entry of the factor. A factorisation does more.
constexpr double WORK_PER_ENTRY = 4;

template <class Real>
Array<Real> checked_storage(const Layout& layout, PyObject* given, const Vector& pivots) {
    Array<Real> storage(given);
    require(storage.size() == layout.entries + PADDING && pivots.size() == 2 * Index(layout.size()),
            "a factor's arrays do not match its layout");
    return storage;
}

// The storage and the pivots.
Object allocate_factor(Layout& layout, bool in_float32) {
    const Index size = layout.entries + PADDING;
    Object storage = in_float32 ? Array<float>::empty({size}).object() : Vector::empty({size}).object();
    return tuple_of(std::move(storage), Vector::zeros({2, layout.size()}));
}

template <class Real>
void assemble(const Layout& layout, const double* values, const double* diagonal, Real* storage) {
    std::fill_n(storage, layout.entries + PADDING, Real(0));
    const Index* const slots = layout.slots.data();
    for (Index k = 0, count = layout.slots.size(); k < count; ++k) storage[slots[k]] = Real(values[k]);
    if (!diagonal) return;
    for (Int k : layout.diagonal_entries) storage[slots[k]] = Real(values[k] + *diagonal++);
}

// NONE if a pivot cannot be used.
Index count_negative(Pivots pivots, Int size) {
    Index negative = 0, unusable = 0;
    for (Int k = 0; k < size; ++k) {
        negative += pivots.values[k] < 0;
        // The product is about 1, unless the pivot or its inverse is not finite.
        unusable += !(pivots.values[k] * pivots.inverses[k] < 2);
    }
    return unusable ? NONE : negative;
}

template <class Real>
Index factorize_as(const Layout& layout, PyObject* given, const Vector& pivot_rows, const Given& values,
                   const double* diagonal) {
    const Array<Real> storage = checked_storage<Real>(layout, given, pivot_rows);
    const Pivots pivots{pivot_rows.data(), pivot_rows.data() + layout.size()};
    Gemm<Real> gemm;
    const double largest_update = double(layout.tallest) * std::min(layout.tallest, WIDEST) * WIDEST;
    if (largest_update >= BLAS_FROM) gemm.load();
    const Unlocked unlocked(WORK_PER_ENTRY * layout.entries);
    assemble(layout, values.data(), diagonal, storage.data());
    factorize_thin(layout, storage.data(), pivots);
    SupernodalFactorization<Real>(layout, storage.data(), pivots, gemm).run();
    return count_negative(pivots, layout.size());
}

// Factorise the matrix with these values, plus a diagonal unless that is None. Return the number of negative pivots,
// or -1 if one is zero or not finite.
Index factorize_ldl(Layout& layout, PyObject* storage, const Vector& pivots, const Given& values, PyObject* added) {
    const Given diagonal = added == Py_None ? Given() : Given(added);
    require(values.size() == Index(layout.slots.size()), "the values do not match the pattern that was analysed");
    require(added == Py_None || diagonal.size() == layout.size(), "the diagonal does not match the matrix");
    const auto factorize = is_plain_array<float>(storage) ? factorize_as<float> : factorize_as<double>;
    return factorize(layout, storage, pivots, values, diagonal.data());
}

template <class Real>
Vector solve_as(const Layout& layout, PyObject* given, const Vector& pivots, const Given& rhs) {
    const Array<Real> storage = checked_storage<Real>(layout, given, pivots);
    const Int size = layout.size();
    const double* const inverses = pivots.data() + size;
    Vector solution = Vector::empty({size});
    const std::unique_ptr<double[]> work(new double[Index(size) + layout.tallest + LANES]);
    double *const x = work.get(), *const local = x + size;
    const Unlocked unlocked(WORK_PER_ENTRY * layout.entries);
    std::fill_n(local, layout.tallest + LANES, 0.0);
    for (Int k = 0; k < size; ++k) x[k] = rhs[layout.order[k]];
    forward_thin(layout, storage.data(), x);
    forward_supernodes(layout, storage.data(), x, local);
    backward_supernodes(layout, storage.data(), inverses, x, local);
    backward_thin(layout, storage.data(), inverses, x);
    for (Int k = 0; k < size; ++k) solution[layout.order[k]] = x[k];
    return solution;
}

Vector solve_ldl(Layout& layout, PyObject* storage, const Vector& pivots, const Given& rhs) {
    require(rhs.size() == layout.size(), "the right-hand side does not match the matrix");
    return (is_plain_array<float>(storage) ? solve_as<float> : solve_as<double>)(layout, storage, pivots, rhs);
}

// The unknown that each column of the factor eliminates.
Array<Int> elimination_order(Layout& layout) { return Array<Int>::copy_of(layout.order.data(), layout.size()); }

}  // namespace

EXPORT(bind<allocate_factor>("allocate_factor"), bind<factorize_ldl>("factorize_ldl"), bind<solve_ldl>("solve_ldl"),
       bind<elimination_order>("elimination_order"));
