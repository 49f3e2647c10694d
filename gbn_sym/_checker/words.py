"""Independence by matrix algebra: covariances as sums of words in matrices that do not commute.

A *word* is a product of matrices, and each factor is a *letter*. Suppose that y = B m + e, m = A x + e', and that a
direct edge from x to y has the weight -B A. The two paths from x to y give the words B A and -B A, which cancel
whatever the sizes of A and B. So x and y are independent in all dimensions.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from fractions import Fraction
from itertools import count

from .model import Model, conjugate
from .poly import UNIT, Poly
from .strict import Json, require, spend, typed

Letter = tuple[int | str, bool, bool]  # a parameter or a number; whether transposed; whether conjugated
Words = dict[tuple[Letter, ...], Poly]  # each with its scalar factor. The empty word is the identity.


class WordAlgebra:
    """Whatever is no sum, product, transpose or scalar multiple is a letter, and so stands for any matrix.

    The claim is about all dimensions, so nothing here may depend on the entries or the sizes of a matrix parameter.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._known = model, dict[int, Words]()
        self._scalars, self._ambiguous = _scalar_steps(model), _ambiguous_steps(model)
        self._unused_letters = count(len(model.steps))
        # A real model can still hold complex steps, as long as its entries come out real.
        has_complex_step = any("imag" in step or step["op"] == "phase" for step in model.steps)
        self._complex = model.complex or model.has_complex_parameter or has_complex_step

    def total(self, terms: Iterable[tuple[tuple[Letter, ...], Poly]]) -> Words:
        """The sum of these terms, with like words collected and zeros dropped."""
        found: Words = {}
        for word, c in terms:
            spend(len(word) + 1)
            found[word] = found[word] + c if word in found else c
        reduced = {word: c.reduced({UNIT: Poly.of(-1)}) for word, c in found.items()}
        return {word: c for word, c in reduced.items() if not self._model.vanishes(c)}

    def add(self, *parts: Words) -> Words:
        return self.total(term for part in parts for term in part.items())

    def times(self, a: Words, b: Words) -> Words:
        return self.total((u + v, c * d) for u, c in a.items() for v, d in b.items())

    def flipped(self, a: Words, transpose: bool = True, conj: bool = True) -> Words:
        """The transpose, the conjugate, or by default the conjugate transpose."""

        def flip(letter: Letter) -> Letter:
            name, t, c = letter[0], letter[1] != transpose, letter[2] != conj and self._complex
            if isinstance(name, str) and self._model.parameters[name].kind != "free":
                return name, self._complex and t != c, False
            return name, t, c

        words = (tuple(map(flip, word[::-1] if transpose else word)) for word in a)
        return self.total(zip(words, map(conjugate, a.values()) if conj else a.values()))

    def of(self, step: int) -> Words:
        """One use of an expression. If it may hide a transpose, each use is a letter of its own."""
        if step in self._ambiguous:
            return {((next(self._unused_letters), False, False),): Poly.of(1)}
        if step not in self._known:
            for k in self._model.upstream([step]):
                if k not in self._known:
                    self._known[k] = self._read(k)
        return self._known[step]

    def _read(self, k: int) -> Words:
        model = self._model
        step, (rows, columns) = model.steps[k], model.sizes[k]
        args = [self._known[a] for a in step.get("args", [])]
        match step["op"]:
            case "param":
                return {((step["name"], False, False),): Poly.of(1)}
            case "const":
                matrix = model.value(k)
                c = matrix[0][0] if rows == columns else Poly.of(0)
                if not any(x - c * (i == j) for i, row in enumerate(matrix) for j, x in enumerate(row)):
                    return self.total([((), c)])
            case "add":
                return self.add(*args)
            case "matmul":
                return self.times(*args)
            case "transpose" | "conj":
                return self.flipped(args[0], step["op"] == "transpose", step["op"] == "conj")
            case "mul":
                for scalar, matrix_words in zip(step["args"], args[::-1]):
                    is_fixed = model.steps[scalar]["op"] == "const"
                    if scalar in self._scalars and (is_fixed or (rows, columns) != (1, 1)):
                        return self.times({(): model.value(scalar)[0][0]}, matrix_words)
        return {((k, False, False),): Poly.of(1)}


def _scalar_steps(model: Model) -> set[int]:
    """The steps made of scalar parameters and numbers alone. Any other 1 x 1 step, such as u'Au, varies with sizes."""
    found = set[int]()
    for k, step in enumerate(model.steps):
        is_matrix_parameter = step["op"] == "param" and step["name"] not in model.scalar_parameters
        if model.sizes[k] == (1, 1) and not is_matrix_parameter and found.issuperset(step.get("args", ())):
            found.add(k)
    return found


def _ambiguous_steps(model: Model) -> set[int]:
    """The steps that hold a 1 x 1 matrix which would be larger at other sizes.

    A model does not record the transpose of a 1 x 1 matrix, so one such step may stand for both A and A'. The 1 x 1
    value of an unknown function is known to be a scalar only where it multiplies a larger matrix.
    """
    matrices, function_values = set[int](), set[int]()
    for k, step in enumerate(model.steps):
        op, args = step["op"], step.get("args", ())
        holds_function = not function_values.isdisjoint(args)
        if model.sizes[k] != (1, 1):
            is_matrix = holds_function and op != "mul"
        elif op == "param":
            is_matrix = step["name"] not in model.scalar_parameters
        else:
            is_matrix = op not in ("take", "opaque") and any(model.sizes[a] != (1, 1) for a in args)
            if holds_function or (op == "opaque" and args):
                function_values.add(k)
        if is_matrix or not matrices.isdisjoint(args):
            matrices.add(k)
    return matrices | function_values


def require_uncorrelated(
    model: Model, a: Collection[str], b: Collection[str], given: Collection[str], left: Json
) -> None:
    """Require that two groups of nodes are uncorrelated once the edges out of the given nodes are cut.

    One group is A with the given nodes in `left`, and the other is B with the remaining given nodes.
    """
    left = set(typed(left, list, "the partition"))
    require(left <= set(given), "a partition for matrix algebra holds given nodes alone")
    algebra, known = WordAlgebra(model), set(given)
    sides = set(a) - known | left, set(b) - known | known - left
    effects: dict[str, dict[str, Words]] = {}  # of each innovation on each node
    for name in model.ancestors(sides[0] | sides[1]):
        own = effects[name] = {name: {(): Poly.of(1)}}
        for parent, edge in model.nodes[name].parents.items():
            if parent not in known:
                weight = algebra.of(edge)
                for source, effect in effects[parent].items():
                    own[source] = algebra.add(own.get(source, {}), algebra.times(weight, effect))
    noise: dict[str, dict[str, Words]] = {}
    for name in effects:
        x = algebra.of(model.nodes[name].noise)
        noise[name] = {name: algebra.times({(): Poly.of(Fraction(1, 2))}, algebra.add(x, algebra.flipped(x)))}
    for (first, second), step in model.correlations.items():
        if first in noise and second in noise:
            noise[first][second] = algebra.of(step)
            noise[second][first] = algebra.flipped(noise[first][second])
    for x in sides[0]:
        for y in sides[1]:
            spend(len(effects[x]))
            treks = (
                algebra.times(algebra.times(effect, block), algebra.flipped(effects[y][other]))
                for source, effect in effects[x].items()
                for other, block in noise[source].items()
                if other in effects[y]
            )
            require(not algebra.add(*treks), f"the paths between {x!r} and {y!r} do not cancel as matrices")
