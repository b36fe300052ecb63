// The little of the C++ runtime that the kernels use, from the sources that come with zig: exceptions, new and delete,
// and the sorting of plain numbers. Left to itself, zig compiles the whole library, at twice the build's cost.
#define _LIBCPP_BUILDING_LIBRARY
#define _LIBCXXABI_BUILDING_LIBRARY
#define LIBCXX_BUILDING_LIBCXXABI
#define LIBCXXABI_NON_DEMANGLING_TERMINATE

#include <libcxxabi/src/abort_message.cpp>
#include <libcxxabi/src/cxa_aux_runtime.cpp>
#include <libcxxabi/src/cxa_default_handlers.cpp>
#include <libcxxabi/src/cxa_exception.cpp>
#include <libcxxabi/src/cxa_exception_storage.cpp>
#include <libcxxabi/src/cxa_guard.cpp>
#include <libcxxabi/src/cxa_handlers.cpp>
#include <libcxxabi/src/cxa_personality.cpp>
#include <libcxxabi/src/cxa_virtual.cpp>
#include <libcxxabi/src/fallback_malloc.cpp>
#include <libcxxabi/src/private_typeinfo.cpp>
#include <libcxxabi/src/stdlib_exception.cpp>
#include <libcxxabi/src/stdlib_new_delete.cpp>
#include <libcxxabi/src/stdlib_stdexcept.cpp>
#include <libcxxabi/src/stdlib_typeinfo.cpp>

#include <libcxx/src/algorithm.cpp>
#include <libcxx/src/new_helpers.cpp>
#include <libcxx/src/stdexcept.cpp>
#include <libcxx/src/verbose_abort.cpp>
