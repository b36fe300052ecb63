"""Compile a traced formula to one CUDA kernel.

Each member of a batch has `blocks` blocks. One block runs all the passes in a single launch.
Several need a launch for each pass, and hand their shares of a reduction on through `partials`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from types import ModuleType

from ..base import Results
from ..fusion import Formula
from ..fusion.trace import COMMON_SYNTAX, REDUCTIONS, Node, Program, trace
from .card import multiprocessors
from .launcher import MAX_THREADS, Kernel, launch, read_source, threads_for

_SYNTAX = COMMON_SYNTAX | {
    "lt": "{0} < {1}",
    "le": "{0} <= {1}",
    "gt": "{0} > {1}",
    "ge": "{0} >= {1}",
    "eq": "{0} == {1}",
    "ne": "{0} != {1}",
    "not": "!{0}",
    "and": "{0} && {1}",
    "or": "{0} || {1}",
    "where": "{0} ? {1} : {2}",
    "maximum": "maximum({0}, {1})",
    "minimum": "minimum({0}, {1})",
    "isfinite": "fabs({0}) < inf",
    "ones_like": "1.0",
    "zeros_like": "0.0",
}
# A block takes this many entries a thread before more blocks are used; this many blocks fill a multiprocessor.
_ENTRIES_PER_THREAD, _BLOCKS_AT_ONCE = 4, 4


def _source(program: Program) -> str:
    reductions = {node.index: k for k, node in enumerate(n for n in program.nodes if n.op in REDUCTIONS)}

    def assign(node: Node) -> str:
        if node.inputs:
            return f"const auto {node} = {_SYNTAX[node.op].format(*(f'({value})' for value in node.inputs))};"
        entry = {"float": "", "Scalar": "[member * step{0}]", "Vec": "[member * step{0} + i]"}[node.op]
        return f"const double {node} = a{node.index}{entry.format(node.index)};"

    def stored(node: Node) -> str:
        return f"vectors[({program.slots[node.index]} * members + member) * size + i]"

    def partials(node: Node) -> str:
        return f"partials + ({reductions[node.index]} * members + member) * blocks"

    lines = [
        "const double inf = infinity();",
        "const long long members = gridDim.x / blocks, member = blockIdx.x / blocks, block = blockIdx.x % blocks;",
    ]
    for stage, step in enumerate(program.passes):
        lines += [assign(n) for n in program.nodes if n.stage == stage and not n.is_vector and n.op not in REDUCTIONS]
        lines += [f"double {node} = {node.op.title()}::identity();" for node in step.reductions]
        loop = [f"const double {node} = {stored(node)};" for node in step.reloaded]
        loop += [assign(node) for node in step.body]
        loop += [f"{stored(node)} = {node};" for node in step.stores]
        loop += [f"{node} = {node.op.title()}::join({node}, {node.inputs[0]});" for node in step.reductions]
        lines += [f"if (blocks == 1 || pass == {stage}) {{"]
        lines += ["for (long long i = block * blockDim.x + threadIdx.x; i < size; i += blocks * blockDim.x) {"]
        lines += [*loop, "}", *(f"{node} = block_reduce<{node.op.title()}>({node});" for node in step.reductions), "}"]
        if step.reductions:
            lines += [f"if (blocks > 1 && pass == {stage}) {{"]
            lines += [f"if (threadIdx.x == 0) ({partials(node)})[block] = {node};" for node in step.reductions]
            lines += ["return;", "}", "if (blocks > 1) {"]
            lines += [f"{n} = join_partials<{n.op.title()}>({partials(n)}, blocks);" for n in step.reductions]
            lines += ["}"]
    lines += ["if (block == 0 && threadIdx.x == 0) {"]
    lines += [f"scalars[{program.slots[node.index]} * members + member] = {node};" for node in program.scalars]
    parameters = "".join(
        f"double a{k}, " if node.op == "float" else f"const double* __restrict__ a{k}, long long step{k}, "
        for k, node in enumerate(program.arguments)
    )
    parameters += "double* vectors, double* scalars, double* partials, long long size, int blocks, int pass"
    head = f"__global__ void __launch_bounds__(MAX_THREADS, 1) formula({parameters}) {{"
    return "\n".join([read_source("block.cuh"), head, *lines, "}", "}\n"])


@functools.cache
def formula_kernel(formula: Formula) -> Kernel:
    return Kernel(_source(trace(formula)), "formula")


def evaluate(cupy: ModuleType, formula: Callable[..., Results], arguments: Sequence[object]) -> Results:
    program = trace(formula)
    flat = program.flatten(arguments)
    size, batch = flat[program.sizing_argument].shape[-1], program.batch_shape(flat)
    members = math.prod(batch)
    most_blocks = _BLOCKS_AT_ONCE * multiprocessors(cupy)
    blocks = max(1, min(-(-size // (MAX_THREADS * _ENTRIES_PER_THREAD)), most_blocks // members))
    packed = []
    for node, value in zip(program.arguments, flat, strict=True):
        if node.op == "float":
            packed.append(value)
            continue
        width = size if node.is_vector else 1
        if value.shape[-1] != width or value.size not in (width, members * width):
            raise ValueError(f"argument {node.index} of {program.name} has shape {value.shape}")
        packed += [cupy.ascontiguousarray(value), width if value.size > width else 0]
    vectors, scalars = cupy.empty((len(program.vectors), *batch, size)), cupy.empty((len(program.scalars), *batch, 1))
    partials = cupy.empty(sum(len(step.reductions) for step in program.passes) * members * blocks)
    for stage in range(1 if blocks == 1 else len(program.passes)):
        rest = (vectors, scalars, partials, size, blocks, stage)
        launch(cupy, formula_kernel(formula), members * blocks, threads_for(size), *packed, *rest)
    return program.rebuild([*vectors, *scalars])
