// Python's objects as C++ values. None may be made, moved onto or destroyed while the GIL is released.
#pragma once

#include <Python.h>

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define NPY_TARGET_VERSION NPY_2_0_API_VERSION
#define PY_ARRAY_UNIQUE_SYMBOL galahad_xp_numpy
#ifndef GX_IMPORTS_NUMPY
#define NO_IMPORT_ARRAY
#endif
#include <numpy/ndarrayobject.h>

#include <cstring>
#include <initializer_list>
#include <type_traits>
#include <utility>

#include "exports.hpp"

namespace gx {

// Thrown once a Python exception has been set.
struct Raised {};

[[noreturn]] inline void fail(PyObject* kind, const char* message) {
    PyErr_SetString(kind, message);
    throw Raised{};
}

inline void require(bool holds, const char* message) {
    if (!holds) fail(PyExc_ValueError, message);
}

// An owned reference.
class Object {
   public:
    Object() = default;
    // Takes a new reference from a call that gives null on failure.
    explicit Object(PyObject* made) : held(made) {
        if (!made) throw Raised{};
    }
    static Object borrow(PyObject* object) {
        Py_XINCREF(object);
        return Object(object);
    }
    Object(Object&& other) noexcept : held(other.release()) {}
    Object& operator=(Object&& other) noexcept {
        std::swap(held, other.held);
        return *this;
    }
    ~Object() { Py_XDECREF(held); }

    PyObject* get() const { return held; }
    PyObject* release() { return std::exchange(held, nullptr); }

   private:
    PyObject* held = nullptr;
};

template <class T> constexpr int numpy_type = -1;
template <> inline constexpr int numpy_type<double> = NPY_FLOAT64;
template <> inline constexpr int numpy_type<float> = NPY_FLOAT32;
template <> inline constexpr int numpy_type<std::int64_t> = NPY_INT64;
template <> inline constexpr int numpy_type<std::int32_t> = NPY_INT32;
template <> inline constexpr int numpy_type<bool> = NPY_BOOL;

// Whether it is an ndarray of this type, in C order, that a kernel can read as it stands.
template <class T>
bool is_plain_array(PyObject* object) {
    auto* array = reinterpret_cast<PyArrayObject*>(object);
    return PyArray_CheckExact(object) && PyArray_TYPE(array) == numpy_type<T> && PyArray_ISCARRAY_RO(array);
}

// A NumPy array in C order. An Array<const T> converts what it is given; an Array<T> is the caller's own memory.
template <class T>
class Array {
    using Entry = std::remove_const_t<T>;

   public:
    Array() = default;
    explicit Array(PyObject* given) : Array(adopted(given)) {}

    static Array empty(std::initializer_list<Index> shape) {
        static_assert(sizeof(npy_intp) == sizeof(Index), "only 64-bit platforms are supported");
        const auto* lengths = reinterpret_cast<const npy_intp*>(shape.begin());
        return Array(Object(PyArray_SimpleNew(int(shape.size()), lengths, numpy_type<Entry>)));
    }
    static Array zeros(std::initializer_list<Index> shape) {
        Array made = empty(shape);
        std::memset(made.entries, 0, made.count * sizeof(T));
        return made;
    }
    static Array copy_of(const Entry* from, Index size) {
        Array made = empty({size});
        if (size) std::memcpy(made.entries, from, size * sizeof(T));
        return made;
    }

    T* data() const { return entries; }
    T& operator[](Index k) const { return entries[k]; }
    T* begin() const { return entries; }
    T* end() const { return entries + count; }
    Index size() const { return count; }
    int ndim() const { return PyArray_NDIM(array()); }
    // A negative axis counts from the last.
    Index shape(int axis) const {
        require(-ndim() <= axis && axis < ndim(), "a kernel was given an array with too few axes");
        return PyArray_DIM(array(), axis < 0 ? axis + ndim() : axis);
    }
    bool is_unshared() const { return Py_REFCNT(owner.get()) == 1; }
    Object object() const { return Object::borrow(owner.get()); }

   private:
    explicit Array(Object object)
        : owner(std::move(object)), entries(static_cast<T*>(PyArray_DATA(array()))), count(1) {
        for (int axis = 0; axis < ndim(); ++axis) count *= PyArray_DIM(array(), axis);
    }
    static Object adopted(PyObject* given) {
        if constexpr (std::is_const_v<T>) {
            if (is_plain_array<Entry>(given)) return Object::borrow(given);
            const int wanted = NPY_ARRAY_IN_ARRAY | NPY_ARRAY_FORCECAST | NPY_ARRAY_ENSUREARRAY;
            return Object(PyArray_FromAny(given, PyArray_DescrFromType(numpy_type<Entry>), 0, 0, wanted, nullptr));
        }
        if (!is_plain_array<Entry>(given) || !PyArray_ISWRITEABLE(reinterpret_cast<PyArrayObject*>(given)))
            fail(PyExc_TypeError, "a kernel writes only to an array of its own type, in C order");
        return Object::borrow(given);
    }
    PyArrayObject* array() const { return reinterpret_cast<PyArrayObject*>(owner.get()); }

    Object owner;
    T* entries = nullptr;
    Index count = 0;
};

using Vector = Array<double>;
using Given = Array<const double>;

// Releases the GIL for its lifetime, if there are enough operations to do. Handing it over costs more than a few.
class Unlocked {
    static constexpr double LEAST_WORK = 20'000;

   public:
    explicit Unlocked(double work) : state(work >= LEAST_WORK ? PyEval_SaveThread() : nullptr) {}
    Unlocked(const Unlocked&) = delete;
    ~Unlocked() {
        if (state) PyEval_RestoreThread(state);
    }

    template <class Call>
    bool with_the_gil(Call call) {
        if (state) PyEval_RestoreThread(state);
        const bool answer = call();
        if (state) state = PyEval_SaveThread();
        return answer;
    }

   private:
    PyThreadState* state;
};

// The items of a plain tuple, as an instance of `kind`: tuple itself, or a NamedTuple.
inline Object as_record(PyObject* kind, Object items) {
    if (kind == reinterpret_cast<PyObject*>(&PyTuple_Type)) return items;
    static const auto make = reinterpret_cast<newfunc>(PyType_GetSlot(&PyTuple_Type, Py_tp_new));
    auto* type = reinterpret_cast<PyTypeObject*>(kind);
    if (!PyType_Check(kind) || !PyType_IsSubtype(type, &PyTuple_Type)) fail(PyExc_TypeError, "expected a NamedTuple");
    const Object arguments(PyTuple_Pack(1, items.get()));
    return Object(make(type, arguments.get(), nullptr));
}

}  // namespace gx
