"""Write each fused formula as C++, a file for each layer that has any: `python -m kernels.tools.write_formulas`.

It prints a JSON object, of names and sources. It runs in a process of its own, since it imports the package
without the extension module that it helps to build.
"""

from __future__ import annotations

import importlib
import json
import sys
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING
from unittest import mock

if TYPE_CHECKING:
    from galahad_xp.backends.fusion.trace import Node, Program

_ROOT = Path(__file__).parents[2]
_MOST_OPERANDS = 64  # as in host/evaluate.cpp

_SYNTAX = {
    "lt": "less({0}, {1})",
    "le": "at_most({0}, {1})",
    "gt": "less({1}, {0})",
    "ge": "at_most({1}, {0})",
    "eq": "equal({0}, {1})",
    "ne": "Mask(~equal({0}, {1}))",
    "not": "Mask(~{0})",
    "and": "Mask({0} & {1})",
    "or": "Mask({0} | {1})",
    "where": "where({0}, {1}, {2})",
    "maximum": "maximum({0}, {1})",
    "minimum": "minimum({0}, {1})",
    "isfinite": "less(fabs({0}), broadcast(inf))",
    "ones_like": "broadcast(1.0)",
    "zeros_like": "broadcast(0.0)",
}
# Shorter ways where the last operand is a constant, which is no NaN, or is 0; and where the middle one is 0.
_ENDING_IN_A_CONSTANT = {"maximum": "greater({1}, {0})", "minimum": "smaller({1}, {0})"}
_ENDING_IN_ZERO = {
    "maximum": "unless(at_most({0}, {1}), {0})",
    "minimum": "unless(at_most({1}, {0}), {0})",
    "where": "only({0}, {1})",
}
_ZERO_IN_THE_MIDDLE = {"where": "unless({0}, {2})"}
# How a reduction starts, and takes in a value. The last registers overlap, which only a sum has to mind.
_REDUCTIONS = {
    "sum": ("0.0", "{0} + only(fresh, {1})"),
    "max": ("-inf", "maximum({1}, {0})"),
    "min": ("inf", "minimum({1}, {0})"),
}
_LOOP = [
    "for (Index start = 0; start < size; start += LANES) {",
    "const Index i = start + LANES <= size ? start : size - LANES;",
    "[[maybe_unused]] const Mask fresh = at_most(broadcast(double(start - i + padding)), lane_numbers());",
]


def _assignment(node: Node) -> str:
    from galahad_xp.backends.fusion.trace import COMMON_SYNTAX

    if not node.inputs:
        value = f"load(a{node.index} + i)" if node.is_vector else f"broadcast(*a{node.index})"
    else:
        constants = [value if isinstance(value, float) else None for value in node.inputs]
        syntax = COMMON_SYNTAX | _SYNTAX | (_ZERO_IN_THE_MIDDLE if constants[1:2] == [0.0] else {})
        if constants[-1] is not None:
            syntax |= _ENDING_IN_A_CONSTANT if constants[-1] else _ENDING_IN_ZERO
        value = syntax[node.op].format(*(f"broadcast({v})" if isinstance(v, float) else v for v in node.inputs))
    return f"[[maybe_unused]] const auto {node} = {value};"


def _function(program: Program, name: str) -> list[str]:
    """Scalars are kept in every lane, so that all values have one type."""
    results = [*program.vectors, *program.scalars, *program.scratch]
    if max(len(results), len(program.arguments)) > _MOST_OPERANDS:
        raise ValueError(f"the formula {program.name} has more than {_MOST_OPERANDS} arguments or results")
    lines = [f"void {name}(Index size, Index padding, const double* const* arguments, double* const* results) {{"]
    lines += [f"[[maybe_unused]] const double* a{node.index} = arguments[{node.index}];" for node in program.arguments]
    lines += [f"double* out_{node} = results[{k}];" for k, node in enumerate(results)]
    for stage, step in enumerate(program.passes):
        known = (node for node in program.nodes if node.stage == stage and not node.is_vector)
        lines += [_assignment(node) for node in known if node.op not in _REDUCTIONS]
        lines += [f"Lanes {node} = broadcast({_REDUCTIONS[node.op][0]});" for node in step.reductions]
        loop = [f"const Lanes {node} = load(out_{node} + i);" for node in step.reloaded]
        loop += [_assignment(node) for node in step.body]
        loop += [f"store(out_{node} + i, {node});" for node in step.stores]
        loop += [f"{node} = {_REDUCTIONS[node.op][1].format(node, *node.inputs)};" for node in step.reductions]
        if loop:
            lines += [*_LOOP, *loop, "}"]
        lines += [f"{node} = {node.op}_of({node});" for node in step.reductions]
    return [*lines, *(f"*out_{node} = {node}[0];" for node in program.scalars), "}"]


def _description(program: Program, name: str) -> str:
    kinds = "".join(node.op[0].lower() for node in program.arguments)
    counts = f"{len(program.vectors)}, {len(program.scalars)}, {len(program.scratch)}, LANES"
    counts += ", true" if len(program.passes) == 1 and not program.scalars else ", false"
    return f'constexpr Formula {name}_formula = {{"{kinds}", R"({json.dumps(program.layout)})", {counts}, {name}}};'


def _file(code: list[str], exports: list[str]) -> str:
    lines = ['#include "lanes.hpp"', "namespace gx {", "namespace {", *code, "}", "}"]
    return "\n".join([*lines, f"EXPORT({', '.join(exports)});", ""])


def _sources() -> dict[str, str]:
    sys.path.insert(0, str(_ROOT))
    sys.modules["galahad_xp._native"] = mock.MagicMock()
    for path in sorted((_ROOT / "galahad_xp").rglob("*.py")):
        if "\n@fused\n" in path.read_text(encoding="utf-8"):
            importlib.import_module(".".join(path.relative_to(_ROOT).with_suffix("").parts).removesuffix(".__init__"))

    from galahad_xp.backends.fusion import FORMULAS
    from galahad_xp.backends.fusion.trace import Program

    # Few files, since the compiler takes longer over the headers than over most modules' formulas.
    code: dict[str, list[str]] = defaultdict(list)
    exports = defaultdict(list)
    for formula in FORMULAS:
        program = Program(formula, with_scratch=True)
        _, layer, *rest = formula.__module__.split(".")
        name = "_".join(["run", *rest, program.name.lstrip("_")])
        code[layer] += [*_function(program, name), _description(program, name)]
        exports[layer].append(f'{{"{formula.__module__}.{program.name}", nullptr, &gx::{name}_formula}}')
    return {f"formulas_of_{layer}": _file(code[layer], exports[layer]) for layer in code}


if __name__ == "__main__":
    print(json.dumps(_sources()))
