"""A certificate's model: its graph, and its expressions as real polynomial matrices.

The JSON lists `expressions` as a table of *steps*, each an operation on earlier steps. Nodes refer to steps by their
place. Whatever is not polynomial becomes a new variable: cos(t) and sin(t) for a phase, exp(t), log(t) or sqrt(t), a
reciprocal, an entry of a stationary start, or an entry of an `opaque` (unknown) function.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from typing import NamedTuple

from .poly import UNIT, ZERO, Definition, Poly
from .stationary import Matrix, StationaryMoment
from .strict import (
    MAX_RADICAND,
    MAX_SIDE,
    InvalidCertificate,
    Json,
    Number,
    fields,
    rational,
    require,
    spend,
    typed,
    whole,
)

Coordinate = tuple[str, int]
STATIONARY = ("stationary_mean", "stationary_covariance")
_FUNCTIONS = ("phase", "exp", "log", "sqrt")
_STEPS = {
    **dict.fromkeys(("add", "mul", "matmul", "transpose", "conj", "reciprocal", *_FUNCTIONS, *STATIONARY), ()),
    **{"block": ("lengths",), "take": ("rows", "columns"), "opaque": ("size",)},
}


class NodeSpec(NamedTuple):
    dim: int
    parents: dict[str, int]  # expressions are referred to by their place in the table
    noise: int
    offset: int | None
    hidden: bool


class Parameter(NamedTuple):
    kind: str
    size: tuple[int, int]
    slots: dict[str, tuple[int, int, bool]]  # each real coordinate's row and column, and whether it is imaginary


class Model:
    """One experiment's model, read from its JSON. Shapes are checked at once, and entries computed on demand."""

    def __init__(self, spec: Json, number: int = 0) -> None:
        """`number` is the experiment's, which keeps its defined variables apart from those of the others."""
        names = "complex", "parameters", "expressions", "nodes", "correlations"
        is_complex, parameters, steps, nodes, correlations = fields(spec, "the model", *names)
        self.steps = list(typed(steps, list, "expressions"))
        self.complex = typed(is_complex, bool, "complex")
        self.parameters = dict(map(_parameter, typed(parameters, list, "parameters")))
        self.labels = [label for parameter in self.parameters.values() for label in parameter.slots]
        require(len(parameters) == len(self.parameters), "two parameters share a name")
        self.scalar_parameters = {item["name"] for item in parameters if not item["shape"]}
        self.has_complex_parameter = any(item["complex"] for item in parameters)
        self.sizes: list[tuple[int, int]] = []
        self.roots: dict[str, int] = {}  # the square root of a prime is a variable whose square is that prime
        self.fixed: dict[str, set[Number]] = {"phase": set(), "exp": set()}  # the fractions that these are applied to
        self.functions: dict[str, str] = {}  # by coordinate, the one function through which it is used
        for step in self.steps:
            self.sizes.append(self._size(step))
            spend(self.sizes[-1][0] * self.sizes[-1][1] // 4 + 1)
        self.angles = {label for label, op in self.functions.items() if op == "phase"}
        # The variable that takes a coordinate's place. Derivatives, gauges and points are those of the variable.
        self.changes = {label: f"{op}({label})" for label, op in self.functions.items() if op != "phase"}
        circles = [*self.angles, *self.fixed["phase"]]
        variables = [*self.labels, *self.roots, *self.changes.values(), *(f"exp({x})" for x in self.fixed["exp"])]
        variables += [f"{f}({angle})" for angle in circles for f in ("cos", "sin")]
        require(len(set(variables)) == len(variables), "two coordinates share a name")
        self.variables = set(variables) - self.functions.keys()  # those that a polynomial in the parameters may hold
        self.squares = {f"sin({a})": Poly({(): 1, (f"cos({a})",) * 2: -1}) for a in circles}
        self.squares |= {name: Poly.of(prime) for name, prime in self.roots.items()}
        self._read_graph(nodes, correlations)
        self._values: dict[int, Matrix] = {}
        self._real: dict[tuple[int, str], Matrix] = {}
        self._suffix = f"@{number + 1}" if number else ""
        self.stationary = [k for k, step in enumerate(self.steps) if step["op"] in STATIONARY]
        self.starts: dict[int, StationaryMoment] = {}
        self.solutions: dict[int, Json] = {}  # by step, where the evidence writes a start as a rational function
        self.denominators: dict[str, Poly] = {}  # for each variable that stands for a reciprocal
        self.definitions: list[Definition] = []

    def read_solutions(self, solutions: Json) -> None:
        """Store the evidence's closed form for each stationary step. None leaves that step's entries as variables."""
        pairs = zip(self.stationary, typed(solutions, list, "the solutions"), strict=True)
        self.solutions = {k: solution for k, solution in pairs if solution is not None}

    def define_all(self) -> None:
        """Read every step that has a condition for its value to exist."""
        for k, step in enumerate(self.steps):
            if step["op"] in ("reciprocal", *STATIONARY):
                self.value(k)

    def vanishes(self, x: Poly) -> bool:
        """Whether it is zero for all parameter values, and whatever values the variables of the starts have."""
        x = x.reduced(self.squares)
        present = x.variables if self.denominators else set()
        for name, denominator in reversed(self.denominators.items()):
            if name in present:
                x = x.cleared(name, denominator).reduced(self.squares)
                present = x.variables
        return not x

    def _read_graph(self, nodes: Json, correlations: Json) -> None:
        found: dict[str, NodeSpec] = {}
        self.inputs: list[str] = []
        for item in typed(nodes, list, "nodes"):
            if "input" in typed(item, dict, "a node"):
                item = self._input_as_root(item)
            keys = "name", "dim", "hidden", "parents", "noise", "offset"
            name, dim, hidden, parents, noise, offset = fields(item, "a node", *keys)
            require(typed(name, str, "a node's name") not in found and type(hidden) is bool, f"node {name!r} is faulty")
            found[name] = NodeSpec(whole(dim, 1, MAX_SIDE, "a dimension"), parents, noise, offset, hidden)
        for name, node in found.items():
            for parent, edge in typed(node.parents, dict, "parents").items():
                require(parent in found, f"node {name!r} has an unknown parent")
                self._require_size(edge, (node.dim, found[parent].dim), name)
            self._require_size(node.noise, (node.dim, node.dim), name)
            if node.offset is not None:
                self._require_size(node.offset, (node.dim, 1), name)
        self.correlations: dict[tuple[str, str], int] = {}
        for a, b, block in typed(correlations, list, "correlations"):
            new = a != b and (a, b) not in self.correlations and (b, a) not in self.correlations
            require(new and a in found and b in found, "a correlation must join two nodes, once")
            require(a not in self.inputs and b not in self.inputs, "an input has no innovation to correlate")
            self.correlations[a, b] = self._require_size(block, (found[a].dim, found[b].dim), a)
        try:
            order = TopologicalSorter({name: node.parents for name, node in found.items()}).static_order()
            self.nodes = {name: found[name] for name in order}
        except CycleError:
            raise InvalidCertificate("the model has a cycle") from None

    def _input_as_root(self, item: Json) -> dict[str, Json]:
        """Make an input a root with unit noise. Any law with a density would do, as claims are given the inputs."""
        name, dim, is_input = fields(item, "an input", "name", "dim", "input")
        require(is_input is True, f"node {name!r} is faulty")
        spend(whole(dim, 1, MAX_SIDE, "a dimension") ** 2)
        self.inputs.append(name)
        self.steps.append({"op": "const", "real": [[str(int(i == j)) for j in range(dim)] for i in range(dim)]})
        self.sizes.append((dim, dim))
        return {"name": name, "dim": dim, "hidden": False, "parents": {}, "noise": len(self.steps) - 1, "offset": None}

    def _require_size(self, step: Json, size: tuple[int, int], name: str) -> int:
        require(self.sizes[whole(step, 0, len(self.sizes) - 1, "an expression")] == size, f"wrong shape at {name!r}")
        return step

    def _size(self, step: Json) -> tuple[int, int]:
        """Check the form of one step, and return its numbers of rows and columns."""
        op = typed(step, dict, "an expression").get("op")
        if op == "param":
            return self.parameters[fields(step, "a param", "op", "name")[1]].size
        if op == "const":
            parts = fields(step, "a const", "op", *(("real", "imag") if "imag" in step else ("real",)))[1:]
            sizes = {(len(part), len(list(map(rational, typed(row, list, "a row"))))) for part in parts for row in part}
            require(len(sizes) == 1 and all(map(all, sizes)) and all(parts), "a constant is not a matrix")
            return sizes.pop()
        require(op in _STEPS, "an expression has an unknown operation")
        _, args, *extra = fields(step, f"the operation {op}", "op", "args", *_STEPS[op])
        args = [self.sizes[whole(k, 0, len(self.sizes) - 1, "an argument")] for k in typed(args, list, "args")]
        if op == "opaque":
            rows, columns = (whole(side, 1, MAX_SIDE, "a side") for side in extra[0])
            return rows, columns
        if op == "block":
            cells = iter(args)
            grid = [list(islice(cells, whole(length, 1, len(args), "a length"))) for length in extra[0]]
            (width,), heights = {sum(c for _, c in row) for row in grid}, [{r for r, _ in row} for row in grid]
            require(sum(extra[0]) == len(args) and all(len(h) == 1 for h in heights), "blocks do not line up")
            return sum(h.pop() for h in heights), width
        if op in ("add", "mul", "matmul"):
            a, b = args
            fits = a[1] == b[0] if op == "matmul" else a == b or (op == "mul" and (1, 1) in args)
            require(fits, f"the shapes in {op} do not fit")
            return (a[0], b[1]) if op == "matmul" else max(a, b)
        if op in STATIONARY:
            (n, _), (_, width), *_ = args
            is_mean = op == "stationary_mean"
            require(
                args == [(n, n), (n, width), (width, width)][: 2 if is_mean else 3], f"the shapes in {op} do not fit"
            )
            return n, width if is_mean else n
        (a,) = args
        if op == "take":
            rows, columns = (len([whole(k, 0, side - 1, "an index") for k in ks]) for ks, side in zip(extra, a))
            return whole(rows, 1, MAX_SIDE, "a side"), whole(columns, 1, MAX_SIDE, "a side")
        if op in _FUNCTIONS:
            self._read_function(step)
        return (a[1], a[0]) if op == "transpose" else a

    def _read_function(self, step: Json) -> None:
        """Note the variable that a phase, exp, log or sqrt brings in. Its argument is a parameter or a fraction."""
        op, argument = step["op"], self.steps[step["args"][0]]
        if argument["op"] == "param":
            kind, size, slots = self.parameters[argument["name"]]
            is_variance = kind != "free" and op != "phase" and (size == (1, 1) or (kind, op) == ("diagonal", "sqrt"))
            require(is_variance or (kind == "free" and len(slots) == math.prod(size)), f"{op} needs a real parameter")
            require(all(self.functions.setdefault(a, op) == op for a in slots), "a parameter is used in two functions")
        elif op == "sqrt":
            self.roots |= {name: int(name[5:-1]) for name in self._root(step).variables}
        else:
            require(op in self.fixed and self._fraction(step), f"{op} needs a parameter, or a fraction that is not 0")
            self.fixed[op].add(self._fraction(step))

    def _fraction(self, step: Json) -> Number:
        ((text,),) = fields(self.steps[step["args"][0]], "a function's fixed argument", "op", "real")[1]
        return rational(text)

    def _root(self, step: Json) -> Poly:
        """The square root of a positive fraction, as a fraction times square roots of distinct primes."""
        number = Fraction(self._fraction(step))
        rest = whole(number.numerator * number.denominator, 1, MAX_RADICAND, "a radicand")
        spend(math.isqrt(rest))
        root, divisor = Poly.of(Fraction(1, number.denominator)), 2
        while rest > 1:
            if rest % divisor**2 == 0:
                root, rest = root * divisor, rest // divisor**2
            elif rest % divisor == 0:
                root, rest = root * f"sqrt({divisor})", rest // divisor
            else:
                divisor = divisor + 1 if divisor**2 < rest else rest
        return root

    def upstream(self, steps: Iterable[int]) -> list[int]:
        """These expressions and those that they are built from, in order."""
        found, stack = set(), list(steps)
        while stack:
            if (k := stack.pop()) not in found:
                found.add(k)
                stack += self.steps[k].get("args", [])
        return sorted(found)

    def steps_of(self, names: Collection[str], offsets: bool) -> list[int]:
        """The expressions that the equations of these nodes are built from."""
        nodes = [self.nodes[name] for name in names]
        steps = [k for node in nodes for k in (*node.parents.values(), node.noise)]
        steps += [node.offset for node in nodes if offsets and node.offset is not None]
        return self.upstream(steps + [k for (a, b), k in self.correlations.items() if a in names and b in names])

    def labels_in(self, steps: Iterable[int]) -> set[str]:
        """The coordinates that these expressions depend on."""
        names = (self.steps[k]["name"] for k in self.upstream(steps) if self.steps[k]["op"] == "param")
        return {label for name in names for label in self.parameters[name].slots}

    def ancestors(self, names: Iterable[str]) -> list[str]:
        """These nodes and their ancestors, parents first."""
        found = set(names)
        spend(len(self.nodes) // 8)
        for name in reversed(self.nodes):
            if name in found:
                found.update(self.nodes[name].parents)
        return [name for name in self.nodes if name in found]

    def width(self, name: str) -> int:
        """A node's number of real coordinates: for a complex node, its real parts and then its imaginary parts."""
        return self.nodes[name].dim * (2 if self.complex else 1)

    def select(self, items: Json) -> list[Coordinate]:
        """The real coordinates of a list of node names and [name, index] pairs."""
        chosen = []
        for item in typed(items, list, "a list of nodes"):
            name, index = (item, None) if type(item) is str else typed(item, list, "a coordinate")
            require(name in self.nodes, f"unknown node {name!r}")
            dim = self.nodes[name].dim
            spend(dim)
            indices = range(dim) if type(item) is str else [whole(index, 0, dim - 1, "a coordinate")]
            chosen += [(name, k + shift) for k in indices for shift in range(0, self.width(name), dim)]
        return list(dict.fromkeys(chosen))

    def real(self, step: int, role: str) -> Matrix:
        """An "edge", "noise", "correlation" or "offset" as a real matrix."""
        if (step, role) not in self._real:
            self._real[step, role] = real_form(self._without_bare_arguments(self.value(step)), role, self.complex)
        return self._real[step, role]

    def value(self, step: int) -> Matrix:
        """The matrix of an expression. Its entries may hold the imaginary unit."""
        if step not in self._values:
            for k in self.upstream([step]):
                self._values[k] = self._values.get(k) or self._evaluate(k)
        return self._values[step]

    def _without_bare_arguments(self, matrix: Matrix) -> Matrix:
        """Return the matrix, after requiring that it holds no bare t for which a variable such as exp(t) stands."""
        if self.functions:
            inside = not any(name in self.functions for row in matrix for x in row for name in x.variables)
            require(inside, "a parameter is used outside its phase, exp, log or sqrt")
        return matrix

    def parameter_matrix(self, name: str) -> Matrix:
        kind, (rows, columns), slots = self.parameters[name]
        matrix = [[ZERO] * columns for _ in range(rows)]
        for label, (i, j, imaginary) in slots.items():
            matrix[i][j] += Poly({tuple(sorted((label, UNIT))) if imaginary else (label,): 1})
            if kind != "free":
                matrix[j][i] = conjugate(matrix[i][j])
        return matrix

    def _evaluate(self, k: int) -> Matrix:
        step, (rows, columns) = self.steps[k], self.sizes[k]
        op, args = step["op"], [self._values[a] for a in step.get("args", [])]
        spend(rows * columns * (len(args[1]) if op == "matmul" else 1))
        if op == "param":
            return self.parameter_matrix(step["name"])
        if op == "block":
            cells = iter(args)
            grid = [list(islice(cells, length)) for length in step["lengths"]]
            return [[x for cell in row for x in cell[i]] for row in grid for i in range(len(row[0]))]
        if op in STATIONARY:
            return self._start(k, args)
        squares = {UNIT: Poly.of(-1), **self.squares}
        return [[self._entry(k, args, i, j).reduced(squares) for j in range(columns)] for i in range(rows)]

    def _start(self, k: int, args: list[Matrix]) -> Matrix:
        """The matrix of a stationary step: new variables, or the evidence's closed form once that is checked."""
        roles = "edge", "edge", "noise"
        matrices = [real_form(self._without_bare_arguments(matrix), role, False) for matrix, role in zip(args, roles)]
        name = f"#{'m' if len(args) == 2 else 'P'}{self.stationary.index(k) + 1}{self._suffix}"
        start = self.starts[k] = StationaryMoment(name, *matrices)
        if k not in self.solutions:
            self.definitions.append(start.definition())
            return start.unknown
        numerators, denominator = start.read_solution(self.solutions[k], self.variables)
        reciprocal = self._reciprocal(name, denominator)
        matrix = [[x * reciprocal for x in row] for row in numerators]
        require(
            all(self.vanishes(x) for row in start.residual(matrix) for x in row), "a solution does not solve its start"
        )
        return matrix

    def _reciprocal(self, name: str, x: Poly) -> Poly:
        """Return 1 / x, as a new variable with this name unless x is a number."""
        self._without_bare_arguments([[x]])
        require(not self.vanishes(x), "a denominator is zero")
        if not x.variables:
            return Poly.of(1 / Fraction(x.terms[()]))
        self.denominators[name] = x
        self.definitions.append(Definition([name], [x * name - 1]))
        return Poly.of(name)

    def _entry(self, k: int, args: list[Matrix], i: int, j: int) -> Poly:
        """Entry (i, j) of step k, from the matrices of its arguments."""
        step, unit = self.steps[k], Poly.of(UNIT)
        match step["op"]:
            case "const":
                imag = rational(step["imag"][i][j]) if "imag" in step else 0
                return Poly({(): rational(step["real"][i][j]), (UNIT,): imag})
            case "add":
                return args[0][i][j] + args[1][i][j]
            case "mul":
                a, b = (m[i % len(m)][j % len(m[0])] for m in args)
                return a * b
            case "matmul":
                return sum((a * row[j] for a, row in zip(args[0][i], args[1]) if a and row[j]), ZERO)
            case "transpose":
                return args[0][j][i]
            case "conj":
                return conjugate(args[0][i][j])
            case "take":
                return args[0][step["rows"][i]][step["columns"][j]]
            case "sqrt" if not args[0][i][j].variables:  # of a number, or off the diagonal of variances
                return self._root(step) if args[0][i][j] else ZERO
            case "reciprocal":
                x, name = args[0][i][j], f"#r{k},{i},{j}{self._suffix}"
                if UNIT not in x.variables:
                    return self._reciprocal(name, x)
                return conjugate(x) * self._reciprocal(name, (x * conjugate(x)).reduced({UNIT: Poly.of(-1)}))
            case "phase" | "exp" | "log" | "sqrt" as op:
                (t,) = args[0][i][j].variables or [str(self._fraction(step))]
                return Poly.of(f"cos({t})") + unit * f"sin({t})" if op == "phase" else Poly.of(f"{op}({t})")
        # An unknown function is a new variable, so what holds for every value of it holds for the function.
        real = Poly.of(f"#{k},{i},{j}")
        return real + unit * f"#{k},{i},{j}i" if self.complex else real


def read_models(spec: Json) -> list[Model]:
    """Read a certificate's `model` field, which holds one model or a list of one for each experiment."""
    models = [Model(item, number) for number, item in enumerate(spec if type(spec) is list else [spec])]
    require(models, "there is no model")
    return models


def without_solutions(models: list[Model], evidence: Json) -> Json:
    """Hand the models their `solutions`, which evidence has if they have a start. Returns the other fields."""
    if not any(model.stationary for model in models):
        return evidence
    require("solutions" in typed(evidence, dict, "the evidence"), "the evidence must have the field solutions")
    for model, solutions in zip(models, typed(evidence["solutions"], list, "the solutions"), strict=True):
        model.read_solutions(solutions)
    return {key: value for key, value in evidence.items() if key != "solutions"}


def real_form(matrix: Matrix, role: str, is_complex: bool) -> Matrix:
    """The real matrix for an "edge", "noise", "correlation" or "offset". A noise stands for its Hermitian part.

    In a complex model that is [[Re, -Im], [Im, Re]], halved for the covariances of innovations.
    """
    if role == "noise":
        mirror = [[conjugate(x) for x in column] for column in zip(*matrix)]
        matrix = [
            [x if x.terms == y.terms else (x + y) * Fraction(1, 2) for x, y in zip(*r)] for r in zip(matrix, mirror)
        ]
    imag = [[x.partials([UNIT]).get(UNIT, ZERO) for x in row] for row in matrix]
    if not is_complex:
        require(not any(map(any, imag)), "a real model has a complex entry")
        return matrix
    scale = Fraction(1, 2) if role in ("noise", "correlation") else 1
    real = [[(x - y * UNIT) * scale for x, y in zip(*rows)] for rows in zip(matrix, imag)]
    imag = [[y * scale for y in row] for row in imag]
    if role == "offset":
        return real + imag
    return [a + [y * -1 for y in b] for a, b in zip(real, imag)] + [b + a for a, b in zip(real, imag)]


def conjugate(x: Poly) -> Poly:
    return Poly({monomial: -c if UNIT in monomial else c for monomial, c in x.terms.items()})


def _parameter(item: Json) -> tuple[str, Parameter]:
    """Read a parameter, and name its real coordinates."""
    name, kind, shape, is_complex = fields(item, "a parameter", "name", "kind", "shape", "complex")
    require(not typed(name, str, "a parameter's name").startswith("#"), "a parameter's name may not start with #")
    rows, columns, *_ = [whole(side, 1, MAX_SIDE, "a side") for side in typed(shape, list, "a shape")] + [1, 1]
    square = rows == columns and kind in ("covariance", "diagonal")
    require(len(shape) < 3 and type(is_complex) is bool and (kind == "free" or square), f"parameter {name!r} is faulty")
    spend(5 * rows * (1 if kind == "diagonal" else columns))
    slots: dict[str, tuple[int, int, bool]] = {}
    for i in range(rows):
        for j in range(0 if kind == "free" else i, i + 1 if kind == "diagonal" else columns):
            label = name + ("", f"[{i}]", f"[{i},{j}]")[len(shape)]
            if is_complex and (kind == "free" or i != j):
                slots |= {f"re({label})": (i, j, False), f"im({label})": (i, j, True)}
            else:
                slots[label] = i, j, False
    return name, Parameter(kind, (rows, columns), slots)
