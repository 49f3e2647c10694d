"""The prover's own reading of a network: its variables, and its real scalar equations in any ring.

A complex node becomes its real parts and then its imaginary parts. The variables are the real coordinates, `cos(t)`
and `sin(t)` for an angle, `exp(t)`, `log(t)` or `sqrt(t)` in place of a coordinate that is used in no other way, the
constants `sqrt(p)` for a prime and `cos(r)`, `sin(r)` and `exp(r)` for a fraction, and for each entry of an unknown
function, a reciprocal, a stationary mean or a stationary covariance a name that starts with #f, #r, #m or #P.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

import flint
import numpy as np

from gbn_sym._core.expressions.elementary import FUNCTIONS
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import STATIONARY, Constant, Expr, postorder
from gbn_sym._core.expressions.param import Param, params_of
from gbn_sym._core.model.saving import changes_of, fixed_argument, is_opaque, radicand, spelt_out
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import spend
from ..rings.scalars import ScalarRing
from ..rings.stationary import stationary_system
from .certificate import Item, read_place
from .equations import Equations, StartEquation, Vector

_Sparse = dict[tuple[int, int], Scalar]


class Reading:
    """Nodes and parameters are taken in an order that does not depend on how they were declared."""

    def __init__(self, structure: Structure, number: int = 0, sole: Mapping[str, str] | None = None) -> None:
        """`number` is the experiment's, and `sole` is `changes_of` them all."""
        self.structure, self.copies = structure, 2 if structure.complex else 1
        spend(len(structure.nodes))
        parents = {name: sorted(structure.nodes[name].parents) for name in sorted(structure.nodes)}
        self.order = list(TopologicalSorter(parents).static_order())
        self.params = [structure.params[name] for name in sorted(structure.params)]
        self.labels = [label for param in self.params for label in param.labels]
        self._spelt = spelt_out(structure)
        self.steps = list(postorder(map(self.spelt, structure.expressions.values())))
        sole = changes_of([structure]) if sole is None else sole
        self.unknown = {step.key: k for k, step in enumerate((s for s in self.steps if is_opaque(s, sole)), 1)}
        through = {label: sole[param.name] for param in self.params if param.name in sole for label in param.labels}
        self.angles = {label for label, op in through.items() if op == "phase"}
        # The variable that takes a coordinate's place. Derivatives, gauges and points are those of the variable.
        self.changes = {label: f"{op}({label})" for label, op in through.items() if op != "phase"}
        fixed = [s for s in self.steps if s.op in FUNCTIONS and not s.params and s.key not in self.unknown]
        self.roots = {f"sqrt({p})": p for step in fixed if step.op == "sqrt" for p in _factored(step)[1]}
        self.fixed_angles = {str(fixed_argument(step)) for step in fixed if step.op == "phase"}
        self.exponents = {str(fixed_argument(step)) for step in fixed if step.op == "exp"}
        self.constants = {f"{f}({angle})" for angle in self.fixed_angles for f in ("cos", "sin")}
        self.constants.update(self.roots, (f"exp({x})" for x in self.exponents))
        suffix = f"@{number + 1}" if number else ""
        reciprocals = [step for step in self.steps if step.op == "reciprocal"]
        self.starts = self._starts() if any(step.op in STATIONARY for step in self.steps) else []
        self.defined = {step.key: f"#r{k}{suffix}" for k, step in enumerate(reciprocals, 1)}
        self.defined |= {s.key: f"#{'mP'[STATIONARY.index(s.op)]}{k}{suffix}" for k, s in enumerate(self.starts, 1)}

    def _starts(self) -> list[Expr]:
        """The stationary moments, in the order in which a certificate lists them."""
        structure, roots = self.structure, list[Expr | None]()
        for _, node in sorted(structure.nodes.items()):
            roots += [*(node.parents[parent] for parent in sorted(node.parents)), node.noise, node.offset]
        roots += [structure.correlations[pair] for pair in sorted(structure.correlations)]
        return [step for step in postorder(self.spelt(root) for root in roots if root) if step.op in STATIONARY]

    def is_start(self, name: str) -> bool:
        """Whether this node's noise is a stationary covariance, and so semidefinite wherever the rest of Σ is."""
        is_stationary = self.structure.nodes[name].noise.op == "stationary_covariance"
        return is_stationary and not any(name in pair for pair in self.structure.correlations)

    def transitions(self, ring: ScalarRing) -> list[list[Vector]]:
        evaluator = _Evaluator(self, ring)
        return [_by_rows(evaluator.value(F)) for F in {step.args[0].key: step.args[0] for step in self.starts}.values()]

    def denominators(self, ring: ScalarRing) -> list[Scalar]:
        """What the model divides by; for a complex number, the square of its modulus."""
        evaluator, zero, found = _Evaluator(self, ring), ring.scalar(Fraction(0)), []
        for x in (evaluator.value(step.args[0]) for step in self.steps if step.op == "reciprocal"):
            for a, b in ((x.real.get(cell, zero), x.imag.get(cell, zero)) for cell in sorted(x.real | x.imag)):
                found.append(ring.matmul(a, a) + ring.matmul(b, b) if b else a)
        return found

    def spelt(self, expr: Expr) -> Expr:
        return self._spelt.get(expr.key, expr)

    def select(self, items: Iterable[Item]) -> list[Coordinate]:
        """The real coordinates of the nodes that a claim names."""
        chosen = self.structure.select([item if isinstance(item, str) else read_place(item) for item in items])
        nodes = self.structure.nodes
        return list(dict.fromkeys((n, k + part * nodes[n].dim) for n, k in chosen for part in range(self.copies)))

    def ancestors(self, coordinates: Iterable[Coordinate]) -> list[str]:
        found = self.structure.ancestors(name for name, _ in coordinates)
        return [name for name in self.order if name in found]

    def expressions(self, names: Collection[str], means: bool) -> list[Expr]:
        """The distinct expressions in the equations of these nodes."""
        nodes, inside = [self.structure.nodes[name] for name in names], set(names)
        found = [expr for node in nodes for expr in (*node.parents.values(), node.noise)]
        found += [node.offset for node in nodes if means and node.offset is not None]
        found += [expr for pair, expr in self.structure.correlations.items() if inside.issuperset(pair)]
        return [self.spelt(expr) for expr in {expr.key: expr for expr in found}.values()]

    def variables(self, expressions: Iterable[Expr]) -> set[str]:
        found = {f"{f}({angle})" for angle in self.angles for f in ("cos", "sin")}
        found.update(self.constants, self.changes.values())
        for step in postorder(expressions):
            if isinstance(step, Param):
                found.update(step.labels)
            elif step.key in self.unknown:
                found.update(each for _, _, names in self.outputs(step) for each in names)
            elif name := self.defined.get(step.key):
                cells = (c for c in np.ndindex(step.size) if step.op != "stationary_covariance" or c[0] <= c[1])
                found.update([name, *(f"{name}[{i},{j}]" for i, j in cells)])
        return found

    def outputs(self, step: Expr) -> Iterator[tuple[int, int, list[str]]]:
        """The variables for each entry of an unknown function: its real part and, in a complex model, the other."""
        for i, j in np.ndindex(step.size):
            yield i, j, [f"#f{self.unknown[step.key]}{part}[{i},{j}]" for part in ("", "_im")[: self.copies]]

    def equations(self, ring: ScalarRing, names: Sequence[str], means: bool = False, edges: bool = True) -> Equations:
        """The equations of these nodes, which hold their own ancestors, parents first.

        Without `edges` they hold Σ alone, and of that only what has to be tested for semidefiniteness.
        """
        structure, evaluator = self.structure, _Evaluator(self, ring)
        coordinates = [(name, k) for name in names for k in range(self.copies * structure.nodes[name].dim)]
        spend(len(coordinates))
        index = {coordinate: j for j, coordinate in enumerate(coordinates)}
        A: list[Vector] = [{} for _ in coordinates]
        noise: list[Vector] = [{} for _ in coordinates]
        offsets: Vector = {}
        for name in names:
            node, first = structure.nodes[name], index[name, 0]
            for parent in sorted(node.parents) if edges else ():
                for (i, j), x in evaluator.real(node.parents[parent], "edge").items():
                    A[first + i][index[parent, j]] = x
            for (i, j), x in evaluator.real(node.noise, "noise").items() if edges or not self.is_start(name) else ():
                noise[first + i][first + j] = x
            if means and node.offset is not None:
                offsets.update({first + i: x for (i, j), x in evaluator.real(node.offset, "edge").items() if j == 0})
        for a, b in sorted(structure.correlations):
            if (a, 0) in index and (b, 0) in index:
                for (i, j), x in evaluator.real(structure.correlations[a, b], "correlation").items():
                    noise[index[a, i]][index[b, j]] = noise[index[b, j]][index[a, i]] = x
        first_of: dict[bytes, int] = {}
        for node in (structure.nodes[name] for name in names if evaluator.starts):
            for expr in filter(None, (node.noise, node.offset, *node.parents.values())):
                first_of.setdefault(self.spelt(expr).key, index[node.name, 0])
        starts = [start._replace(first=first_of.get(key)) for key, start in evaluator.starts.items()]
        return Equations(ring, coordinates, index, A, noise, offsets, starts)

    @cached_property
    def all_variables(self) -> set[str]:
        return self.variables(self.steps)


def readings_of(structures: Iterable[Structure]) -> list[Reading]:
    sole = changes_of(structures := list(structures))
    return [Reading(structure, number, sole) for number, structure in enumerate(structures)]


def _factored(step: Expr) -> tuple[Fraction, list[int]]:
    """The square root of a fraction, as a fraction times the square roots of these primes."""
    number = radicand(step) or Fraction(1)
    factor, primes = Fraction(1, number.denominator), []
    for prime, power in flint.fmpz(number.numerator * number.denominator).factor():
        factor *= int(prime) ** (power // 2)
        if power % 2:
            primes.append(int(prime))
    return factor, primes


class _Matrix(NamedTuple):
    size: tuple[int, int]
    real: _Sparse
    imag: _Sparse


class _Evaluator(dict[str, _Matrix]):
    """The arithmetic of sparse complex matrices over a ring, and the parameters' matrices as they are asked for."""

    def __init__(self, reading: Reading, ring: ScalarRing) -> None:
        self._reading, self._ring = reading, ring
        self._memo: dict[bytes, _Matrix] = {}
        self._real: dict[tuple[bytes, str], _Sparse] = {}
        self.starts: dict[bytes, StartEquation] = {}

    def value(self, expr: Expr) -> _Matrix:
        return evaluate(expr, self, self, self._memo)

    def __missing__(self, name: str) -> _Matrix:
        param = self._reading.structure.params[name]
        spend(len(param.labels))
        parts: tuple[_Sparse, _Sparse] = {}, {}
        for label, (i, j, imaginary) in zip(param.labels, param.slots.tolist()):
            parts[imaginary][i, j] = x = self._ring.variable(self._reading.changes.get(label, label))
            if param.kind != "free":
                parts[imaginary][j, i] = -x if imaginary else x
        return _Matrix(param.size, *parts)

    def real(self, expr: Expr, role: str) -> _Sparse:
        """An expression as a real matrix: [[Re, -Im], [Im, Re]] in a complex model, and half that for innovations.

        A noise stands for its Hermitian part.
        """
        if (expr.key, role) not in self._real:
            x = self.value(self._reading.spelt(expr))
            if role == "noise" and getattr(expr, "kind", "free") == "free":
                x = self._halved(self.add(x, self.transpose(self.conj(x))))
            if self._reading.structure.complex:
                x = x if role == "edge" else self._halved(x)
                real, imag, minus = (_Matrix(x.size, part, {}) for part in (x.real, x.imag, _negated(x.imag)))
                x = self.block([[real, minus], [imag, real]])
            self._real[expr.key, role] = {place: x.real[place] for place in sorted(x.real) if x.real[place]}
        spend(len(self._real[expr.key, role]))
        return self._real[expr.key, role]

    def _halved(self, a: _Matrix) -> _Matrix:
        return self.multiply(_Matrix((1, 1), {(0, 0): self._ring.scalar(Fraction(1, 2))}, {}), a)

    def constant(self, value: Constant) -> _Matrix:
        if value.key in self._reading.unknown:
            return self.apply(value, [])
        places = [(i, j) for i, j in np.argwhere(value.nonzero).tolist()]
        spend(value.rows * value.columns)
        real, imag = ({p: self._ring.scalar(part[p]) for p in places if part[p]} for part in value.exact)
        return _Matrix(value.size, real, imag)

    def add(self, a: _Matrix, b: _Matrix) -> _Matrix:
        return _Matrix(a.size, _sum(a.real, b.real), _sum(a.imag, b.imag))

    def multiply(self, a: _Matrix, b: _Matrix) -> _Matrix:
        if b.size == (1, 1):
            a, b = b, a

        def product(x: _Sparse, y: _Sparse) -> _Sparse:
            spend(len(y))
            pairs = ((place, (0, 0) if a.size == (1, 1) else place) for place in y)
            return {place: self._ring.matmul(x[own], y[place]) for place, own in pairs if own in x}

        real = _sum(product(a.real, b.real), _negated(product(a.imag, b.imag)))
        return _Matrix(b.size, real, _sum(product(a.real, b.imag), product(a.imag, b.real)))

    def matmul(self, a: _Matrix, b: _Matrix) -> _Matrix:
        real = _sum(self._product(a.real, b.real), _negated(self._product(a.imag, b.imag)))
        imag = _sum(self._product(a.real, b.imag), self._product(a.imag, b.real))
        return _Matrix((a.size[0], b.size[1]), real, imag)

    def _product(self, a: _Sparse, b: _Sparse) -> _Sparse:
        rows: dict[int, Vector] = {}
        for (k, j), y in b.items():
            rows.setdefault(k, {})[j] = y
        total: _Sparse = {}
        for (i, k), x in a.items():
            spend(len(rows.get(k, ())))
            for j, y in rows.get(k, {}).items():
                term = self._ring.matmul(x, y)
                total[i, j] = total[i, j] + term if (i, j) in total else term
        return total

    def transpose(self, a: _Matrix) -> _Matrix:
        real, imag = ({(j, i): x for (i, j), x in part.items()} for part in (a.real, a.imag))
        return _Matrix((a.size[1], a.size[0]), real, imag)

    def conj(self, a: _Matrix) -> _Matrix:
        return _Matrix(a.size, a.real, _negated(a.imag))

    def block(self, grid: Sequence[Sequence[_Matrix]]) -> _Matrix:
        real: _Sparse = {}
        imag: _Sparse = {}
        top = left = 0
        for row in grid:
            left = 0
            for cell in row:
                real.update({(top + i, left + j): x for (i, j), x in cell.real.items()})
                imag.update({(top + i, left + j): x for (i, j), x in cell.imag.items()})
                left += cell.size[1]
            top += row[0].size[0]
        return _Matrix((top, left), real, imag)

    def take(self, a: _Matrix, rows: Sequence[int], columns: Sequence[int]) -> _Matrix:
        spend(len(rows) * len(columns))
        pairs = [((i, j), (r, c)) for i, r in enumerate(rows) for j, c in enumerate(columns)]
        real, imag = ({new: part[old] for new, old in pairs if old in part} for part in (a.real, a.imag))
        return _Matrix((len(rows), len(columns)), real, imag)

    def apply(self, expr: Expr, args: Sequence[_Matrix]) -> _Matrix:
        ring = self._ring
        parts: tuple[_Sparse, _Sparse] = {}, {}
        if expr.key in self._reading.unknown:
            for i, j, names in self._reading.outputs(expr):
                for part, name in zip(parts, names):
                    part[i, j] = ring.variable(name)
        elif expr.op in STATIONARY:
            return self._start(expr, *args)
        elif expr.op == "reciprocal":
            zero = ring.scalar(Fraction(0))
            for i, j in np.ndindex(expr.size):
                name, a, b = f"{self._reading.defined[expr.key]}[{i},{j}]", *(x.get((i, j), zero) for x in args[0][1:])
                if b:
                    scale = ring.reciprocal(name, ring.matmul(a, a) + ring.matmul(b, b))
                    parts[0][i, j], parts[1][i, j] = ring.matmul(a, scale), -ring.matmul(b, scale)
                else:
                    parts[0][i, j] = ring.reciprocal(name, a)
        elif expr.op == "phase" and not expr.params:
            parts[0][0, 0], parts[1][0, 0] = (ring.variable(f"{f}({fixed_argument(expr)})") for f in ("cos", "sin"))
        elif expr.op == "phase":
            for label, (i, j, _) in zip(params_of(expr)[0].labels, params_of(expr)[0].slots.tolist()):
                parts[0][i, j], parts[1][i, j] = ring.variable(f"cos({label})"), ring.variable(f"sin({label})")
        elif expr.params:  # the parameter's matrix already holds the variables that take its place
            return args[0]
        elif expr.op == "exp":
            parts[0][0, 0] = ring.variable(f"exp({fixed_argument(expr)})")
        else:
            factor, primes = _factored(expr)
            parts[0][0, 0] = ring.scalar(factor)
            for prime in primes:
                parts[0][0, 0] = ring.matmul(parts[0][0, 0], ring.variable(f"sqrt({prime})"))
        return _Matrix(expr.size, *parts)

    def _start(self, expr: Expr, F: _Matrix, drive: _Matrix, noise: _Matrix | None = None) -> _Matrix:
        ring, name, is_symmetric = self._ring, self._reading.defined[expr.key], noise is not None
        if noise is not None:
            noise = self._halved(self.add(noise, self.transpose(noise)))
            drive = self.matmul(self.matmul(drive, noise), self.transpose(drive))
        system = stationary_system(name, is_symmetric, F.real, drive.real, ring.scalar(Fraction(1)), ring.matmul)
        entries = dict(zip(system.cells, ring.start(system)))
        U = _Matrix(expr.size, entries | {(j, i): x for (i, j), x in entries.items() if is_symmetric}, {})
        if ring.is_symbolic:
            moved = self.matmul(F, U)
            moved = self.matmul(moved, self.transpose(F)) if is_symmetric else moved
            gap = _Matrix(expr.size, _sum(U.real, _negated(_sum(moved.real, drive.real))), {})
            self.starts[expr.key] = StartEquation(name, is_symmetric, None, _by_rows(F), _by_rows(gap))
        return U


def _by_rows(matrix: _Matrix) -> list[Vector]:
    rows: list[Vector] = [{} for _ in range(matrix.size[0])]
    for (i, j), x in matrix.real.items():
        if x:
            rows[i][j] = x
    return rows


def _sum(a: _Sparse, b: _Sparse) -> _Sparse:
    return a | {place: a[place] + y if place in a else y for place, y in b.items()} if b else a


def _negated(a: _Sparse) -> _Sparse:
    return {place: -x for place, x in a.items()}
