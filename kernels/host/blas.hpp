// Routines of the BLAS and LAPACK that SciPy ships. Matrices are in column order.
#pragma once

#include <tuple>

#include "binding.hpp"

namespace gx {

class Routine {
   public:
    Routine() = default;
    // It needs the GIL.
    Routine(const char* library, const char* name) {
        const Object module(PyImport_ImportModule(library));
        const Object capsules(PyObject_GetAttrString(module.get(), "__pyx_capi__"));
        const Object capsule(PyMapping_GetItemString(capsules.get(), name));
        const char* const signature = PyCapsule_GetName(capsule.get());
        if (!signature) fail(PyExc_ImportError, "a routine of SciPy's BLAS has no signature");
        has_wide_integers = std::strstr(signature, "int64") || std::strstr(signature, "char *, long");
        if (!has_wide_integers && !std::strstr(signature, "char *, int *"))
            fail(PyExc_ImportError, "SciPy's BLAS takes integers of an unknown width");
        function = PyCapsule_GetPointer(capsule.get(), signature);
        if (!function) throw Raised{};
    }

    explicit operator bool() const { return function; }

    // Numbers are given by value, each integer as an Index. It returns the last argument, as LAPACK's `info`.
    template <class... Arguments>
    Index operator()(Arguments... arguments) const {
        return has_wide_integers ? call<std::int64_t>(arguments...) : call<std::int32_t>(arguments...);
    }

   private:
    void* function = nullptr;
    bool has_wide_integers = false;

    template <class T>
    static auto pointer_to(T& value) {
        if constexpr (std::is_pointer_v<T>) {
            return value;
        } else {
            return &value;
        }
    }

    template <class Integer, class... Arguments>
    Index call(Arguments... arguments) const {
        std::tuple<std::conditional_t<std::is_same_v<Arguments, Index>, Integer, Arguments>...> held(arguments...);
        auto run = [&](auto&... values) {
            reinterpret_cast<void (*)(decltype(pointer_to(values))...)>(function)(pointer_to(values)...);
        };
        std::apply(run, held);
        return std::get<sizeof...(Arguments) - 1>(held);
    }
};

inline Routine blas(const char* name) { return {"scipy.linalg.cython_blas", name}; }
inline Routine lapack(const char* name) { return {"scipy.linalg.cython_lapack", name}; }

}  // namespace gx
