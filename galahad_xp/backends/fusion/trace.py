"""Record what a formula computes, and order that into passes over its vectors."""

from __future__ import annotations

import functools
import inspect
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

from ...model.types import Array
from . import Formula

REDUCTIONS = ("sum", "max", "min")
_COSTLY = ("truediv", "sqrt", "log")
_OPERATORS = ("add", "sub", "mul", "truediv", "and", "or", "lt", "le", "gt", "ge", "eq", "ne")


class Node:
    """One value of a formula. `stage` counts the reductions that must finish before it is known."""

    def __init__(self, graph: _Graph, op: str, inputs: tuple[Node | float, ...], is_vector: bool, stage: int) -> None:
        self.graph, self.op, self.inputs, self.is_vector, self.stage = graph, op, inputs, is_vector, stage
        self.index = len(graph.nodes)
        self.sources = [value for value in inputs if isinstance(value, Node)]

    def __str__(self) -> str:
        return f"v{self.index}"

    def __bool__(self) -> bool:
        raise TypeError("a fused formula cannot branch on its arguments; use xp.where")

    def __neg__(self) -> Node:
        return self.graph.apply("neg", self)

    def __invert__(self) -> Node:
        return self.graph.apply("not", self)


_Nested: TypeAlias = "Node | tuple[_Nested, ...]"  # a formula's argument or result
# How results are nested: a result's number, or the module and the name of a kind of tuple, and its parts.
Layout: TypeAlias = "int | tuple[str, str, list[Layout]]"


def _operator(op: str, reflected: bool) -> Callable[[Node, Node | float], Node]:
    return lambda a, b: a.graph.apply(op, b, a) if reflected else a.graph.apply(op, a, b)


for _op in _OPERATORS:
    setattr(Node, f"__{_op}__", _operator(_op, reflected=False))
    setattr(Node, f"__r{_op}__", _operator(_op, reflected=True))


class _Graph:
    """Stands in for the array namespace. Equal expressions share one node."""

    def __init__(self) -> None:
        self.nodes: dict[str, Node] = {}

    def argument(self, kind: str) -> Node:
        node = self.nodes[f"argument {len(self.nodes)}"] = Node(self, kind, (), kind == "Vec", 0)
        return node

    def apply(self, op: str, *inputs: Node | float, **_axis: object) -> Node:
        inputs = tuple(value if isinstance(value, Node) else float(value) for value in inputs)
        key = " ".join(map(str, (op, *inputs)))
        if key not in self.nodes:
            sources = [value for value in inputs if isinstance(value, Node)]
            reduces = op in REDUCTIONS
            stage = max(source.stage for source in sources)
            is_vector = not reduces and any(source.is_vector for source in sources)
            self.nodes[key] = Node(self, op, inputs, is_vector, stage + reduces)
        return self.nodes[key]

    def __getattr__(self, op: str) -> Callable[..., Node]:
        return functools.partial(self.apply, op)


class Pass(NamedTuple):
    """One loop over the entries. `reloaded` are results that an earlier pass stored."""

    reloaded: list[Node]
    body: list[Node]
    stores: list[Node]
    reductions: list[Node]


class Program:
    """A traced formula. Its results are laid out as all the `vectors`, then all the `scalars`.

    `with_scratch` has the costly values that several passes need stored, as `scratch`, and not computed again.
    """

    def __init__(self, formula: Formula, *, with_scratch: bool = False) -> None:
        self.name = formula.__name__
        graph = _Graph()
        annotations = [parameter.annotation for parameter in inspect.signature(formula).parameters.values()]
        arguments = [_stand_in(graph, name, formula.__globals__) for name in annotations[1:]]
        self.grouped = [isinstance(argument, tuple) for argument in arguments]
        self.arguments = list(graph.nodes.values())
        self._result = cast("_Nested", formula(graph, *arguments))
        results = {node.index: node for node in _leaves(self._result)}.values()
        self.vectors = [node for node in results if node.is_vector]
        self.scalars = [node for node in results if not node.is_vector]
        self.slots = {node.index: k for group in (self.vectors, self.scalars) for k, node in enumerate(group)}
        self.nodes = needed(results, lambda _: False)
        self.sizing_argument = next(node.index for node in self.arguments if node.is_vector)

        stages = range(max(node.stage for node in results) + 1)
        self.scratch: list[Node] = []
        self.passes = [self._pass(stage) for stage in stages]
        while with_scratch and (repeated := self._costly_and_repeated()):
            self.scratch.append(repeated[-1])  # the last, since storing it may spare those that it needs
            self.passes = [self._pass(stage) for stage in stages]

    def _place(self, result: Node) -> int:
        return self.slots[result.index] + (0 if result.is_vector else len(self.vectors))

    @property
    def layout(self) -> Layout:
        def of(part: _Nested) -> Layout:
            if isinstance(part, Node):
                return self._place(part)
            return type(part).__module__, type(part).__name__, [*map(of, part)]

        return of(self._result)

    def rebuild(self, flat: Sequence[Array]) -> Any:
        """These, the vectors and then the scalars, nested as the formula's result is."""

        def of(part: _Nested) -> object:
            return flat[self._place(part)] if isinstance(part, Node) else tuple.__new__(type(part), map(of, part))

        return of(self._result)

    def flatten(self, arguments: Sequence[Any]) -> list[Any]:
        flat: list[Any] = []
        for argument, grouped in zip(arguments, self.grouped, strict=True):
            if grouped:
                flat += argument
            else:
                flat.append(argument)
        return flat

    def batch_shape(self, flat: Sequence[Array | float]) -> tuple[int, ...]:
        """() or (members,). In a batch, an argument without that axis is shared."""
        return max(value.shape[:-1] for value in flat if not isinstance(value, float | int))

    def _pass(self, stage: int) -> Pass:
        kept = {node.index: node for node in self.vectors + self.scratch}
        stores = [node for node in kept.values() if node.stage == stage]
        reductions = [node for node in self.nodes if node.op in REDUCTIONS and node.stage == stage + 1]

        def stored(node: Node) -> bool:
            return node.stage < stage and node.index in kept

        wanted = stores + [source for node in reductions for source in node.sources]
        used = [node for node in needed(wanted, lambda n: stored(n) or not n.is_vector) if node.is_vector]
        return Pass([*filter(stored, used)], [*itertools.filterfalse(stored, used)], stores, reductions)

    def _costly_and_repeated(self) -> list[Node]:
        uses = Counter(node.index for step in self.passes for node in step.body if node.op in _COSTLY)
        return [node for node in self.nodes if uses[node.index] > 1]


trace = functools.cache(Program)


def needed(results: Iterable[Node], known: Callable[[Node], bool]) -> list[Node]:
    """The nodes behind these results, in order, looking no further than those that are known."""
    found: dict[int, Node] = {}
    waiting = list(results)
    while waiting:
        node = waiting.pop()
        if node.index not in found:
            found[node.index] = node
            waiting += [] if known(node) else node.sources
    return [found[index] for index in sorted(found)]


def _stand_in(graph: _Graph, annotation: str, scope: dict[str, type]) -> _Nested:
    name = getattr(annotation, "__forward_arg__", annotation)
    if name in ("Vec", "Scalar", "float"):
        return graph.argument(name)
    group = scope[name]
    return group(*(_stand_in(graph, field, scope) for field in inspect.get_annotations(group).values()))


def _leaves(result: _Nested) -> Iterator[Node]:
    if isinstance(result, Node):
        yield result
    else:
        for part in result:
            yield from _leaves(part)


# What the C++ of the host and of CUDA spell alike; each code generator adds the rest.
COMMON_SYNTAX = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "truediv": "{0} / {1}",
    "neg": "-{0}",
    "sqrt": "sqrt({0})",
    "log": "log({0})",
    "abs": "fabs({0})",
}
