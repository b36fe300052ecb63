"""Line up pandas objects by their labels."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping
from typing import Any

Labels = tuple[str, ...]

# What the index and the columns of each argument run over, as a frame. A Series runs over the second.
_AXES = {
    **dict.fromkeys(("H", "P"), ("variables", "variables")),
    "R": ("observations", "variables"),
    "W": ("observations", "observations"),
    "A": ("rows", "variables"),
    "G": ("inequalities", "variables"),
    **dict.fromkeys(("g", "q", "x_l", "x_u", "lb", "ub", "ridge", "start", "dx"), ("members", "variables")),
    **dict.fromkeys(("c_l", "c_u", "b"), ("members", "rows")),
    **dict.fromkeys(("s", "weights"), ("members", "observations")),
    "h": ("members", "inequalities"),
    "f": ("members", "members"),
}
_SYMMETRIC = ("H", "P", "W")


def aligned(
    values: Mapping[str, Any], known: Mapping[str, Labels | None] | None = None, *, is_batch: bool = False
) -> tuple[dict[str, Any], dict[str, Labels]]:
    """The arguments, each axis in the order of the first that has its labels, and those labels.

    `known` are labels that come before all others.
    """
    found = dict(values)
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return found, {}
    first = {kind: ("the problem", labels) for kind, labels in (known or {}).items() if labels}
    labelled = pandas.Series, pandas.DataFrame
    for name, value in values.items():
        if name in _AXES and isinstance(value, labelled):
            found[name] = _in_order(name, value, first, is_batch)
        elif name in _AXES and isinstance(value, list | tuple) and value and isinstance(value[0], labelled):
            found[name] = [_in_order(name, one, first, False) if isinstance(one, labelled) else one for one in value]
    return found, {kind: labels for kind, (_, labels) in first.items()}


def names_in(labels: Labels | None) -> Labels | None:
    """The labels that pandas gives by default are no names."""
    return None if labels is None or _are_mere_positions(labels) else labels


def _in_order(name: str, value: Any, first: dict[str, tuple[str, Labels]], is_batch: bool) -> Any:
    """`first` holds, for each kind of axis, the first argument to label it and its labels. This adds to it."""
    if name in _SYMMETRIC and value.ndim == 2 and value.shape[0] == value.shape[1]:
        value = _labelled_on_both_axes(value)
    for axis, kind in _kinds(name, value.shape, is_batch):
        labels = tuple(map(str, value.axes[axis]))
        owner, wanted = first.setdefault(kind, (name, labels))
        if labels == wanted:
            continue
        if len(labels) == len(wanted) == len(set(labels)) and set(labels) == set(wanted):
            places = {label: k for k, label in enumerate(labels)}
            value = value.take([places[label] for label in wanted], axis=axis)
        elif _are_mere_positions(wanted):
            first[kind] = name, labels
        elif not _are_mere_positions(labels) and not set(labels).isdisjoint(wanted):
            message = f"the labels of the {kind} in {name} and in {owner} do not match one to one"
            warnings.warn(f"{message}, so {name} is taken by position", UserWarning, stacklevel=4)
    return value


def _labelled_on_both_axes(frame: Any) -> Any:
    """Names on one axis serve for the other, so that the rows and the columns move together."""
    rows, columns = (tuple(map(str, axis)) for axis in frame.axes)
    if set(rows) == set(columns):
        return frame
    if _are_mere_positions(rows):
        return frame.set_axis(frame.columns, axis=0)
    return frame.set_axis(frame.index, axis=1) if _are_mere_positions(columns) else frame


def _kinds(name: str, shape: tuple[int, ...], is_batch: bool) -> list[tuple[int, str]]:
    """The axes that have labels of meaning, the columns first."""
    outer, inner = _AXES[name]
    if len(shape) == 1:
        return [(0, inner)]
    if outer == "members" and shape[1] == 1:
        return [(0, outer if is_batch else inner)]
    return [(1, inner), (0, outer)]


def _are_mere_positions(labels: Labels) -> bool:
    return all(label == str(k) for k, label in enumerate(labels))
