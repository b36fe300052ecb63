// The timer of model/ledger.py: a context that an iteration enters several times, so that Python's would show.
#include "binding.hpp"

namespace {

using namespace gx;

struct Timer {
    PyObject head;
    PyObject *seconds, *counts, *failures, *phase;
    double started;
};

Timer& timer_of(PyObject* self) { return *reinterpret_cast<Timer*>(self); }

// Python's clock, since the C++ one would need more of the C++ runtime than a build with zig compiles.
double now() {
    static PyObject* clock = nullptr;
    if (!clock) {
        const Object module(PyImport_ImportModule("time"));
        clock = Object(PyObject_GetAttrString(module.get(), "perf_counter")).release();
    }
    return binding::from_python<double>(Object(PyObject_CallNoArgs(clock)).get());
}

// totals[phase] += amount, from 0 if the dict has no such key.
void add(PyObject* totals, PyObject* phase, const Object& amount) {
    PyObject* before = PyDict_GetItem(totals, phase);
    const Object total = before ? Object(PyNumber_Add(before, amount.get())) : Object::borrow(amount.get());
    binding::checked(PyDict_SetItem(totals, phase, total.get()));
}

PyObject* enter(PyObject* self, PyObject*) {
    try {
        timer_of(self).started = now();
        return none().release();
    } catch (const Raised&) {
        return nullptr;
    }
}

PyObject* leave(PyObject* self, PyObject* const* exception, Py_ssize_t count) {
    const Timer& timer = timer_of(self);
    try {
        add(timer.seconds, timer.phase, to_python(now() - timer.started));
        add(timer.counts, timer.phase, to_python(1));
        if (count && exception[0] != Py_None) binding::checked(PyList_Append(timer.failures, timer.phase));
        return none().release();
    } catch (const Raised&) {
        return nullptr;
    }
}

void destroy(PyObject* self) {
    const Timer& timer = timer_of(self);
    for (PyObject* part : {timer.seconds, timer.counts, timer.failures, timer.phase}) Py_DECREF(part);
    PyTypeObject* type = Py_TYPE(self);
    PyObject_Free(self);
    Py_DECREF(reinterpret_cast<PyObject*>(type));
}

PyTypeObject* timer_type() {
    static PyMethodDef methods[] = {
        {"__enter__", enter, METH_NOARGS, nullptr},
        {"__exit__", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(leave)), METH_FASTCALL, nullptr},
        {}};
    static PyType_Slot slots[] = {{Py_tp_methods, methods}, {Py_tp_dealloc, reinterpret_cast<void*>(destroy)}, {}};
    static PyType_Spec spec = {"galahad_xp._native.kernels.Timer", sizeof(Timer), 0,
                               Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots};
    static PyObject* type = nullptr;
    if (!type) type = Object(PyType_FromSpec(&spec)).release();
    return reinterpret_cast<PyTypeObject*>(type);
}

// On each exit it adds to the phase's seconds and its count, and lists the phase as failed if there is an exception.
Object timer(PyObject* seconds, PyObject* counts, PyObject* failures, PyObject* phase) {
    require(PyDict_Check(seconds) && PyDict_Check(counts) && PyList_Check(failures),
            "a timer needs two dicts and a list");
    Object made(PyType_GenericAlloc(timer_type(), 0));
    Timer& fields = timer_of(made.get());
    fields.seconds = Py_NewRef(seconds);
    fields.counts = Py_NewRef(counts);
    fields.failures = Py_NewRef(failures);
    fields.phase = Py_NewRef(phase);
    return made;
}

}  // namespace

EXPORT(bind<timer>("timer"));
