// Run a fused formula on NumPy arrays: for one problem, or for each member of a batch.
#include <algorithm>
#include <vector>

#include "crew.hpp"

namespace {

using namespace gx;

constexpr int MOST_OPERANDS = 64;  // tools/write_formulas.py refuses a formula with more
constexpr int MOST_LANES = 4;
// About how many operations a formula does for each entry of each of its arguments.
constexpr double WORK_PER_ENTRY = 4;
// Threads take the entries of an elementwise formula this many at a time, if there are several such tasks.
constexpr Index TASK_ENTRIES = 4096, LEAST_SHARED = 4 * TASK_ENTRIES;

// Where a member's operands are. In a batch, a shared one has a stride of 0.
template <class T>
struct Operands {
    T* data[MOST_OPERANDS];
    Index strides[MOST_OPERANDS];
    int count = 0;

    void add(T* first, Index stride) {
        data[count] = first;
        strides[count++] = stride;
    }
    void next_member() {
        for (int k = 0; k < count; ++k) data[k] += strides[k];
    }
};

struct Arguments : Operands<const double> {
    Index size = 0, members = 1;
    bool is_batch = false;

    Arguments(const Formula& formula, PyObject* given) : kinds(formula.kinds) {
        flatten(given);
        require(!kinds[count], "a formula got too few arguments");
    }

   private:
    const char* kinds;
    double numbers[MOST_OPERANDS];
    std::vector<Given> converted;

    void flatten(PyObject* group) {
        for (Py_ssize_t k = 0, length = Py_SIZE(group); k < length; ++k) {
            PyObject* item = PyTuple_GetItem(group, k);
            if (!item) throw Raised{};
            if (!PyArray_CheckExact(item) && PyTuple_Check(item)) {
                flatten(item);
                continue;
            }
            require(kinds[count], "a formula got too many arguments");
            if (kinds[count] == 'f') {
                numbers[count] = binding::from_python<double>(item);
                add(numbers + count, 0);
            } else {
                add_array(is_plain_array<double>(item) ? item : converted.emplace_back(item).object().get());
            }
        }
    }

    void add_array(PyObject* item) {
        auto* array = reinterpret_cast<PyArrayObject*>(item);
        const int ndim = PyArray_NDIM(array);
        require(ndim == 1 || ndim == 2, "a formula's argument must have one axis, or two in a batch");
        const Index width = PyArray_DIM(array, ndim - 1), rows = ndim == 2 ? PyArray_DIM(array, 0) : 1;
        if (kinds[count] == 'v' && !size) size = width;
        if (members == 1) members = rows;
        require(width && width == (kinds[count] == 'v' ? size : 1) && (rows == 1 || rows == members),
                "the shapes of a formula's arguments do not match");
        is_batch |= ndim == 2;
        add(static_cast<const double*>(PyArray_DATA(array)), rows > 1 ? width : 0);
    }
};

// Vectors of one size, which are handed out again once nothing else refers to them. For a short one that is quicker
// than NumPy's allocation, and for a long one it spares the page faults of fresh memory.
class Ring {
    static constexpr std::size_t MOST_KEPT = 128;
    // The search for a vector this long starts from the first each time, so that the same few stay in cache.
    static constexpr Index LONG = 256;

   public:
    Index size = 0;

    const Vector& take(Index wanted) {
        if (wanted != size) {
            kept.clear();
            size = wanted;
        }
        if (size >= LONG) next = kept.size();
        for (std::size_t tries = kept.size(); tries; --tries) {
            next = next + 1 < kept.size() ? next + 1 : 0;
            if (kept[next].is_unshared()) return kept[next];
        }
        if (kept.size() == MOST_KEPT) kept.clear();
        return kept.emplace_back(Vector::empty({size}));
    }

   private:
    std::vector<Vector> kept;
    std::size_t next = 0;
};

// The results of one solve's formulas.
struct Workspace {
    static constexpr const char* handle_name = "workspace";
    Ring scalars;

    // A method may alternate between vectors on the variables, on the rows and on both.
    Ring& vectors(Index size) {
        for (Ring& ring : rings)
            if (ring.size == size) return ring;
        return rings[replaced++ % std::size(rings)];
    }

   private:
    Ring rings[3];
    std::size_t replaced = 0;
};

std::unique_ptr<Workspace> new_workspace() { return std::make_unique<Workspace>(); }

// Vectors that are shorter than a register are lengthened at the front, with copies of their first entry.
void run_short(const Formula& formula, Index size, const Arguments& arguments, const Operands<double>& results) {
    const Index padding = formula.lanes - size;
    double longer[2][MOST_OPERANDS][MOST_LANES];
    const double* from[MOST_OPERANDS];
    double* to[MOST_OPERANDS];
    for (int k = 0; k < arguments.count; ++k) {
        from[k] = arguments.data[k];
        if (formula.kinds[k] != 'v') continue;
        for (Index lane = 0; lane < formula.lanes; ++lane)
            longer[0][k][lane] = from[k][std::max(lane - padding, Index(0))];
        from[k] = longer[0][k];
    }
    for (int k = 0; k < results.count; ++k) to[k] = longer[1][k];
    formula.run(formula.lanes, padding, from, to);
    for (int k = 0; k < formula.vectors; ++k) std::copy_n(to[k] + padding, size, results.data[k]);
    for (int k = formula.vectors; k < formula.vectors + formula.scalars; ++k) *results.data[k] = *to[k];
}

void run_range(const Formula& formula, Index first, Index end, const Arguments& arguments,
               const Operands<double>& results) {
    const double* from[MOST_OPERANDS];
    double* to[MOST_OPERANDS];
    for (int k = 0; k < arguments.count; ++k) from[k] = arguments.data[k] + (formula.kinds[k] == 'v' ? first : 0);
    for (int k = 0; k < results.count; ++k) to[k] = results.data[k] + first;
    formula.run(end - first, 0, from, to);
}

// `layout` is a result's number, or a tuple of layouts.
Object nested(PyObject* layout, const Object* results) {
    if (PyLong_CheckExact(layout)) return Object::borrow(results[PyLong_AsLong(layout)].get());
    const Py_ssize_t length = Py_SIZE(layout);
    Object items(PyTuple_New(length));
    for (Py_ssize_t k = 0; k < length; ++k)
        PyTuple_SetItem(items.get(), k, nested(PyTuple_GetItem(layout, k), results).release());
    return as_record(reinterpret_cast<PyObject*>(Py_TYPE(layout)), std::move(items));
}

// `compiled` maps the formula's function to its capsule and its layout.
Object evaluate(PyObject* compiled, Workspace& workspace, PyObject* function, PyObject* given) {
    const Object entry(PyObject_GetItem(compiled, function));
    const auto& formula = *static_cast<const Formula*>(PyCapsule_GetPointer(PyTuple_GetItem(entry.get(), 0), nullptr));
    require(PyTuple_Check(given), "a formula's arguments must be a tuple");
    Arguments arguments(formula, given);
    const Index size = arguments.size, members = arguments.members;

    Object arrays[MOST_OPERANDS];
    Operands<double> results;
    auto add_result = [&](const Vector& array, Index stride) {
        arrays[results.count] = array.object();
        results.add(array.data(), stride);
    };
    for (int k = 0; k < formula.vectors + formula.scalars; ++k) {
        const bool is_vector = k < formula.vectors;
        const Index width = is_vector ? size : 1;
        if (arguments.is_batch) {
            add_result(Vector::empty({members, width}), width);
        } else {
            add_result((is_vector ? workspace.vectors(size) : workspace.scalars).take(width), 0);
        }
    }
    for (int k = 0; k < formula.scratch; ++k) add_result(workspace.vectors(size).take(size), 0);
    const double work = WORK_PER_ENTRY * arguments.count * size * members;
    if (size >= LEAST_SHARED && formula.is_elementwise && members == 1) {
        auto run = [&](Index first, Index end) { run_range(formula, first, end, arguments, results); };
        Crew(work).share(size, TASK_ENTRIES, run);
    } else {
        const Unlocked unlocked(work);
        for (Index member = 0; member < members; ++member) {
            if (size < formula.lanes) {
                run_short(formula, size, arguments, results);
            } else {
                formula.run(size, 0, arguments.data, results.data);
            }
            arguments.next_member();
            results.next_member();
        }
    }
    return nested(PyTuple_GetItem(entry.get(), 1), arrays);
}

}  // namespace

EXPORT(bind<new_workspace>("new_workspace"), bind<evaluate>("evaluate"));
