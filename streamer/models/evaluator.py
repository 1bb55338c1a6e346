"""Runs any model file: trees, rules and lines, in one compiled kernel."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from math import inf, isnan, nan

import numpy as np
from numpy.typing import NDArray

from devices.errors import FormatError
from dsp.features.derived import Derived
from dsp.jit import Floats, kernel
from streamer.models.file import LEAF, Model, Route, Sum

_NODE = np.dtype(
    [("value", "f8"), ("input", "i4"), ("left", "i4"), ("right", "i4"), ("missing", "i4")]
)


@kernel
def _add_up(x: Floats, terms: Floats, nodes: NDArray[np.void], roots: NDArray[np.int64]) -> float:
    total = 0.0
    for k in range(len(terms)):
        value = x[int(terms[k, 0])]
        value = min(max(value, terms[k, 3]), terms[k, 4]) if np.isfinite(value) else terms[k, 2]
        total += terms[k, 1] * value
    for root in roots:
        node = nodes[root]
        while node["input"] >= 0:
            value = x[node["input"]]
            # Both libraries split on single precision.
            side = node["left"] if np.float32(value) <= node["value"] else node["right"]
            node = nodes[side if np.isfinite(value) else node["missing"]]
        total += node["value"]
    return total


def _compile(part: Sum | Route) -> Callable[[Floats], float]:
    if isinstance(part, Route):
        score, branches = _compile(part.score), [_compile(branch) for branch in part.branches]
        missing = _compile(part.missing) if part.missing else lambda _: nan

        def route(x: Floats) -> float:
            value = score(x)
            return missing(x) if isnan(value) else branches[bisect_left(part.boundaries, value)](x)

        return route

    def given(value: float | None, otherwise: float) -> float:
        return otherwise if value is None else value

    rows = [
        (t.input, t.weight, given(t.fill, nan), given(t.low, -inf), given(t.high, inf))
        for t in part.terms
    ]
    terms = np.array(rows, dtype=np.float64).reshape(-1, 5)
    sizes = np.array([len(tree.input) for tree in part.trees], dtype=np.int64)
    roots, nodes = np.cumsum(sizes) - sizes, np.zeros(sizes.sum(), _NODE)

    def column(name: str) -> Floats:
        return np.array([value for tree in part.trees for value in getattr(tree, name)])

    nodes["value"], nodes["input"] = column("value"), column("input")
    for side in ("left", "right"):
        nodes[side] = np.where(nodes["input"] == LEAF, 0, column(side) + np.repeat(roots, sizes))
    nodes["missing"] = np.where(column("missing_left"), nodes["left"], nodes["right"])
    return lambda x: part.bias + _add_up(x, terms, nodes, roots)


class Evaluator:
    """A model bound to vectors whose columns are `names`."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        try:
            self._inputs = Derived(model.inputs, names)
        except ValueError as error:
            cure = "train it again with this version of pulsewire"
            raise FormatError(f"the {model.target} model does not fit: {error}; {cure}") from error
        self.model = model
        self._run = _compile(model.root)
        self._checked = np.array([model.inputs.index(name) for name in model.ranges], dtype=int)
        self._low, self._high = np.array(list(model.ranges.values())).reshape(-1, 2).T

    def predict(self, vector: Floats) -> float:
        """NaN if an input that the model cannot do without is missing."""
        return self._run(self._inputs(vector))

    def predict_all(self, rows: Floats) -> Floats:
        return np.array([self._run(row) for row in np.ascontiguousarray(self._inputs(rows))])

    def outside(self, vector: Floats) -> str | None:
        """Why the model has no grounds for this input; None if it has."""
        x = self._inputs(vector)[self._checked]
        strange = ~((self._low <= x) & (x <= self._high))
        if strange.sum() <= self.model.tolerated * len(x):
            return None
        missing = np.isnan(x)
        if 2 * missing.sum() >= strange.sum():
            return f"the model needs inputs that are missing, such as {self._name(missing)}"
        example = self._name(strange & ~missing)
        return f"the input is outside the model's training range, as in {example}"

    def _name(self, among: NDArray[np.bool_]) -> str:
        return self.model.inputs[self._checked[among.argmax()]]
