"""The stand-in's modules, and a list of all that they imitate, to be checked against the real ones."""

import importlib.machinery
import types

MODULES = {}
IMITATED = {}


def module(name):
    if name not in MODULES:
        made = MODULES[name] = types.ModuleType(name)
        made.__path__, made.__spec__ = [], importlib.machinery.ModuleSpec(name, None, is_package=True)
        parent, _, child = name.rpartition(".")
        if parent:
            setattr(module(parent), child, made)
    return MODULES[name]


def imitates(module_name, name=None):
    def register(imitation):
        IMITATED[module_name, name or imitation.__name__] = imitation
        setattr(module(module_name), name or imitation.__name__, imitation)
        return imitation

    return register
