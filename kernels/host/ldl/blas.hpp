// The matrix product of the BLAS that SciPy ships.
#pragma once

#include "binding.hpp"

namespace gx::ldl {

template <class Real>
class Gemm {
   public:
    // It needs the GIL.
    void load() {
        const Object module(PyImport_ImportModule("scipy.linalg.cython_blas"));
        const Object capsules(PyObject_GetAttrString(module.get(), "__pyx_capi__"));
        const Object capsule(PyMapping_GetItemString(capsules.get(), std::is_same_v<Real, float> ? "sgemm" : "dgemm"));
        const char* const signature = PyCapsule_GetName(capsule.get());
        if (!signature) fail(PyExc_ImportError, "SciPy's gemm has no signature");
        auto starts_with = [&](const char* text) { return !std::strncmp(signature, text, std::strlen(text)); };
        has_wide_integers = std::strstr(signature, "int64") || starts_with("void (char *, char *, long");
        if (!has_wide_integers && !starts_with("void (char *, char *, int *"))
            fail(PyExc_ImportError, "SciPy's gemm takes integers of an unknown width");
        function = PyCapsule_GetPointer(capsule.get(), signature);
        if (!function) throw Raised{};
    }

    explicit operator bool() const { return function; }

    // C = kept C - A B', for column-major matrices.
    void subtract(Index rows, Index columns, Index depth, const Real* A, Index a_stride, const Real* B, Index b_stride,
                  Real kept, Real* C, Index c_stride) const {
        auto call = [&](auto integer) {
            using I = decltype(integer);
            using Routine = void (*)(const char*, const char*, I*, I*, I*, Real*, const Real*, I*, const Real*, I*,
                                     Real*, Real*, I*);
            I m = I(rows), n = I(columns), k = I(depth), lda = I(a_stride), ldb = I(b_stride), ldc = I(c_stride);
            Real minus_one = -1;
            reinterpret_cast<Routine>(function)("N", "T", &m, &n, &k, &minus_one, A, &lda, B, &ldb, &kept, C, &ldc);
        };
        has_wide_integers ? call(std::int64_t()) : call(std::int32_t());
    }

   private:
    void* function = nullptr;
    bool has_wide_integers = false;
};

}  // namespace gx::ldl
