// What a source file hands to the module. The build names each file's table, and module.cpp reads them all.
#pragma once

#include <cstdint>

struct _object;  // PyObject, for the files that do without Python.h

namespace gx {

using Index = std::int64_t;
using Function = _object* (*)(_object* module, _object* const* arguments, std::intptr_t count);

// A fused formula, as tools/write_formulas.py writes it.
struct Formula {
    const char* kinds;   // a letter for each argument: v for a Vec, s for a Scalar, f for a float
    const char* layout;  // how the results are nested, as JSON
    int vectors, scalars, scratch, lanes;
    bool is_elementwise;  // it has no reduction and no scalar result, so any range of its entries can run alone
    // `size` is at least `lanes`, and the first `padding` entries only repeat another.
    // `results` are the vectors, then the scalars, then the scratch vectors.
    void (*run)(Index size, Index padding, const double* const* arguments, double* const* results);
};

struct Export {
    const char* name;
    Function function;
    const Formula* formula;
};

}  // namespace gx

// The table is constant, so loading the module runs no code that needs instructions which the CPU may lack.
#define EXPORT(...)                     \
    extern const gx::Export GX_TABLE[]; \
    constexpr gx::Export GX_TABLE[] = {__VA_ARGS__, {}}
