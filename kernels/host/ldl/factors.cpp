// LDL' without pivoting, of any values on an analysed pattern. The caller owns the factor's `storage`, of float64 or
// float32, and its `pivots`, which are D and then its inverse, in the order of elimination.
#include "shared_solve.hpp"
#include "supernodal.hpp"

namespace {

using namespace gx;
using namespace gx::ldl;

// Kernels read up to a register past the end of a column, or a strip, so the storage is that much longer.
constexpr Index PADDING = std::max(LANES, STRIP);
// About how many operations a solve does for an entry of the factor. A factorisation does more.
constexpr double WORK_PER_ENTRY = 4;
// Threads copy entries this many at a time.
constexpr Index TASK_ENTRIES = 32'768;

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

Crew::Kind kind_of_crew(const Layout& layout) {
    return layout.tasks.size() > 1 || layout.thin_parts.size() > 1 ? Crew::SHARED : Crew::ALONE;
}

template <class Real>
void assemble(const Layout& layout, const double* values, const double* diagonal, Real* storage, const Crew& crew) {
    const Index* const slots = layout.slots.data();
    crew.share(layout.entries + PADDING, TASK_ENTRIES,
               [=](Index first, Index end) { std::fill(storage + first, storage + end, Real(0)); });
    crew.share(layout.slots.size(), TASK_ENTRIES, [=](Index first, Index end) {
        for (Index k = first; k < end; ++k) storage[slots[k]] = Real(values[k]);
    });
    if (!diagonal) return;
    crew.share(layout.size(), TASK_ENTRIES, [=, entries = layout.diagonal_entries.data()](Index first, Index end) {
        for (Index k = first; k < end; ++k) storage[slots[entries[k]]] = Real(values[entries[k]] + diagonal[k]);
    });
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
    const double largest_update = double(layout.tallest) * std::min(layout.tallest, WIDEST) * WIDEST;
    const Routine gemm = largest_update < BLAS_FROM ? Routine() : blas(std::is_same_v<Real, float> ? "sgemm" : "dgemm");
    Crew crew(WORK_PER_ENTRY * layout.entries, kind_of_crew(layout));
    assemble(layout, values.data(), diagonal, storage.data(), crew);
    each_inner_part(layout, crew, [&](const ThinPart& part) { factorize_thin(layout, part, storage.data(), pivots); });
    factorize_thin(layout, layout.thin_parts.back(), storage.data(), pivots);
    if (!layout.supernodes.empty()) factorize_supernodes(layout, storage.data(), pivots, gemm, crew);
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
    const std::unique_ptr<double[]> work(new double[size]);
    const Int* const order = layout.order.data();
    double* const x = work.get();
    const Crew crew(WORK_PER_ENTRY * layout.entries, kind_of_crew(layout));
    crew.share(size, TASK_ENTRIES, [=, from = rhs.data()](Index first, Index end) {
        for (Index k = first; k < end; ++k) x[k] = from[order[k]];
    });
    SharedSolve<Real>(layout, storage.data(), inverses, x, crew).run();
    crew.share(size, TASK_ENTRIES, [=, to = solution.data()](Index first, Index end) {
        for (Index k = first; k < end; ++k) to[order[k]] = x[k];
    });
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
