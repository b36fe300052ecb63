// The extension module: it takes each file's kernels in the best instruction set that this CPU has.
#define GX_IMPORTS_NUMPY
#include <cstdlib>
#include <deque>

#if defined(__x86_64__)
#include <cpuid.h>
#endif

#include "binding.hpp"

namespace {

using namespace gx;

enum Level { baseline, avx2 };
constexpr const char* LEVEL_NAMES[] = {"baseline", "avx2"};

struct Table {
    Level level;
    const Export* exports;
};

}  // namespace

#include "tables.inc"  // TABLES, from the lowest level up

namespace {

Level level_of_this_cpu() {
#if defined(__x86_64__)
    auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return baseline;
    // The operating system must also save the wider registers.
    constexpr unsigned SAVES_YMM = 0x6;
    unsigned saved;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && has(saved, SAVES_YMM) && has(b, bit_AVX2) ? avx2 : baseline;
#else
    return baseline;
#endif
}

Level highest_allowed() {
    const Level possible = level_of_this_cpu();
    const char* wanted = std::getenv("GALAHAD_XP_INSTRUCTIONS");
    if (!wanted || !*wanted) return possible;
    for (Level level : {baseline, avx2})
        if (!std::strcmp(wanted, LEVEL_NAMES[level])) return level < possible ? level : possible;
    fail(PyExc_ValueError, "GALAHAD_XP_INSTRUCTIONS must be baseline or avx2");
}

void add(PyObject* module, PyObject* formulas, const Export& entry) {
    if (entry.formula) {
        const Object capsule(PyCapsule_New(const_cast<Formula*>(entry.formula), nullptr, nullptr));
        Object layout(PyUnicode_FromString(entry.formula->layout));
        const Object pair = tuple_of(Object::borrow(capsule.get()), std::move(layout));
        binding::checked(PyDict_SetItemString(formulas, entry.name, pair.get()));
        return;
    }
    static std::deque<PyMethodDef> definitions;  // Python keeps pointers to them
    const auto function = reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(entry.function));
    definitions.push_back({entry.name, function, METH_FASTCALL, nullptr});
    const Object callable(PyCFunction_NewEx(&definitions.back(), module, nullptr));
    binding::checked(PyModule_AddObjectRef(module, entry.name, callable.get()));
}

PyModuleDef definition = {PyModuleDef_HEAD_INIT, "kernels", nullptr, -1, nullptr, nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit_kernels() {
    if (PyArray_ImportNumPyAPI() < 0) return nullptr;
    try {
        Object module(PyModule_Create(&definition));
        const Object formulas(PyDict_New());
        const Level highest = highest_allowed();
        Level used = baseline;
        for (const Table& table : TABLES) {
            if (table.level > highest) break;
            used = table.level;
            for (const Export* entry = table.exports; entry->name; ++entry) add(module.get(), formulas.get(), *entry);
        }
        binding::checked(PyModule_AddObjectRef(module.get(), "FORMULAS", formulas.get()));
        binding::checked(PyModule_AddStringConstant(module.get(), "INSTRUCTIONS", LEVEL_NAMES[used]));
        return module.release();
    } catch (const Raised&) {
        return nullptr;
    }
}
