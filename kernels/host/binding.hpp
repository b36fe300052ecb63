// Make a plain C++ function callable from Python: EXPORT(bind<function>("name"), ...).
//
// A parameter is a double, an Index, a bool, a borrowed PyObject*, a const reference to a class that is constructed
// from a PyObject*, such as Array or Matrix, or a reference to a class with a `handle_name`, which Python holds as a
// capsule. A result is void, a number, a bool, an Object, an Array, or a unique_ptr to a class with a `handle_name`.
#pragma once

#include <memory>
#include <new>

#include "objects.hpp"

namespace gx {

inline Object none() { return Object::borrow(Py_None); }

inline Object to_python(Object object) { return object; }
inline Object to_python(bool value) { return Object::borrow(value ? Py_True : Py_False); }
inline Object to_python(double value) { return Object(PyFloat_FromDouble(value)); }
inline Object to_python(Index value) { return Object(PyLong_FromLongLong(value)); }
inline Object to_python(int value) { return to_python(Index(value)); }

template <class T>
Object to_python(const Array<T>& array) {
    return array.object();
}

template <class T>
Object to_python(std::unique_ptr<T> state) {
    auto destroy = [](PyObject* capsule) { delete static_cast<T*>(PyCapsule_GetPointer(capsule, T::handle_name)); };
    Object capsule(PyCapsule_New(state.get(), T::handle_name, destroy));
    state.release();
    return capsule;
}

template <class... Values>
Object tuple_of(Values&&... values) {
    const Object items[] = {to_python(std::forward<Values>(values))...};
    Object tuple(PyTuple_New(sizeof...(Values)));
    for (std::size_t k = 0; k < sizeof...(Values); ++k) PyTuple_SetItem(tuple.get(), k, Py_NewRef(items[k].get()));
    return tuple;
}

namespace binding {

template <class T, class = void> constexpr bool is_handle = false;
template <class T> constexpr bool is_handle<T, std::void_t<decltype(T::handle_name)>> = true;

template <class T>
T checked(T value) {
    if (value == T(-1) && PyErr_Occurred()) throw Raised{};
    return value;
}

template <class T>
decltype(auto) from_python(PyObject* given) {
    if constexpr (std::is_same_v<T, PyObject*>) {
        return +given;
    } else if constexpr (std::is_same_v<T, bool>) {
        return checked(PyObject_IsTrue(given)) != 0;
    } else if constexpr (std::is_same_v<T, double>) {
        return checked(PyFloat_AsDouble(given));
    } else if constexpr (std::is_same_v<T, Index>) {
        return Index(checked(PyLong_AsLongLong(given)));
    } else if constexpr (is_handle<T>) {
        void* state = PyCapsule_GetPointer(given, T::handle_name);
        if (!state) throw Raised{};
        return *static_cast<T*>(state);
    } else {
        return T(given);
    }
}

template <class Result, class... Parameters, std::size_t... k>
Object call(Result (*function)(Parameters...), [[maybe_unused]] PyObject* const* given, std::index_sequence<k...>) {
    if constexpr (std::is_void_v<Result>) {
        function(from_python<std::decay_t<Parameters>>(given[k])...);
        return none();
    } else {
        return to_python(function(from_python<std::decay_t<Parameters>>(given[k])...));
    }
}

template <class Result, class... Parameters>
constexpr std::size_t arity(Result (*)(Parameters...)) {
    return sizeof...(Parameters);
}

template <auto function>
PyObject* wrapper(PyObject*, PyObject* const* given, std::intptr_t count) {
    try {
        if (std::size_t(count) != arity(function)) fail(PyExc_TypeError, "a kernel got the wrong number of arguments");
        return call(function, given, std::make_index_sequence<arity(function)>()).release();
    } catch (const Raised&) {
        return nullptr;
    } catch (const std::exception&) {  // the standard library throws only when it cannot allocate
        return PyErr_NoMemory();
    }
}

}  // namespace binding

template <auto function>
constexpr Export bind(const char* name) {
    return {name, binding::wrapper<function>, nullptr};
}

}  // namespace gx
