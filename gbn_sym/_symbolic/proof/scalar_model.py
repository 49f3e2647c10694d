"""A network as real scalar equations V = c + A V + Z, whose entries can lie in any ring.

Each coordinate of a vector node becomes a scalar node. A complex node becomes its real parts followed by its imaginary
parts. `rings/variables.py` lists the variables in which the entries are polynomials. The checker does the same work
with its own code, so that a fault here cannot lead to a false theorem.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from graphlib import TopologicalSorter

import flint
import numpy as np

from gbn_sym._core.expressions.elementary import FUNCTIONS
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import STATIONARY, Constant, Expr, postorder
from gbn_sym._core.expressions.param import Param, params_of
from gbn_sym._core.model.saving import fixed_argument, is_opaque, radicand, rewritten_for_proofs, sole_functions_of
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import spend
from ..rings.scalars import ScalarRing
from ..rings.stationary import stationary_system
from .certificate import Item, read_place
from .equations import Equations, StartEquation, Vector
from .sparse_matrices import Part, SparseAlgebra, SparseMatrix, negated, part_sum, real_rows


class ScalarModel:
    """One network, prepared so that its scalar equations can be written in any ring.

    Nodes and parameters are put in an order that does not depend on the order in which they were declared.

    Attributes:
        copies: the real coordinates for each coordinate of a node, which is 2 in a complex network and otherwise 1.
        order: the names of the nodes, parents first.
        labels: the real coordinates of the parameters.
        steps: every subexpression of the network, each after its arguments.
        unknown: a number for each subexpression that proofs treat as an unknown function, by its key.
        angles: the coordinates t that appear as cos(t) and sin(t).
        changes: the variable, such as `exp(t)`, that is substituted for a coordinate t. Derivatives, gauges and points
            refer to that variable, and not to t.
        roots, fixed_angles, exponents: the arguments of the constants sqrt(p), cos(r) and sin(r), and exp(r).
        constants: the names of the variables for those constants.
        starts: the subexpressions that are stationary means or covariances.
        defined: the auxiliary name of each reciprocal and each stationary moment, by its key.
    """

    def __init__(self, structure: Structure, number: int = 0, functions: Mapping[str, str] | None = None) -> None:
        """Prepare the experiment with this number.

        `functions` names, for each parameter that all experiments use only inside one elementary function, that
        function. By default this experiment is taken to be the only one.
        """
        spend(len(structure.nodes))
        if functions is None:
            functions = sole_functions_of([structure])
        self.structure = structure
        self.copies = 2 if structure.complex else 1
        self.order = proof_order(structure)
        self.params = [structure.params[name] for name in sorted(structure.params)]
        self.labels = [label for param in self.params for label in param.labels]

        self._expanded = rewritten_for_proofs(structure)
        self.steps = list(postorder(map(self.expanded, structure.expressions.values())))
        unknown = [step for step in self.steps if is_opaque(step, functions)]
        self.unknown = {step.key: k for k, step in enumerate(unknown, 1)}

        wrapped = [param for param in self.params if param.name in functions]
        function_of = {label: functions[param.name] for param in wrapped for label in param.labels}
        self.angles = {label for label, op in function_of.items() if op == "phase"}
        self.substitutions = {label: f"{op}({label})" for label, op in function_of.items() if op != "phase"}

        fixed = [s for s in self.steps if s.op in FUNCTIONS and not s.params and s.key not in self.unknown]
        self.roots = {f"sqrt({p})": p for step in fixed if step.op == "sqrt" for p in _factored_root(step)[1]}
        self.fixed_angles = {str(fixed_argument(step)) for step in fixed if step.op == "phase"}
        self.exponents = {str(fixed_argument(step)) for step in fixed if step.op == "exp"}
        self.constants = {f"{f}({angle})" for angle in self.fixed_angles for f in ("cos", "sin")}
        self.constants.update(self.roots, (f"exp({x})" for x in self.exponents))

        self.starts = self._starts() if any(step.op in STATIONARY for step in self.steps) else []
        self.auxiliary_names = self._name_auxiliaries(f"@{number + 1}" if number else "")

    def _name_auxiliaries(self, suffix: str) -> dict[bytes, str]:
        """Name the reciprocals and the stationary moments. `suffix` keeps those of different experiments apart."""
        reciprocals = [step for step in self.steps if step.op == "reciprocal"]
        names = {step.key: f"#r{k}{suffix}" for k, step in enumerate(reciprocals, 1)}
        for k, step in enumerate(self.starts, 1):
            letter = "P" if step.op == "stationary_covariance" else "m"
            names[step.key] = f"#{letter}{k}{suffix}"
        return names

    def _starts(self) -> list[Expr]:
        """The stationary moments, in the order in which a certificate lists them."""
        structure = self.structure
        expressions: list[Expr | None] = []
        for _, node in sorted(structure.nodes.items()):
            expressions += [*(node.parents[parent] for parent in sorted(node.parents)), node.noise, node.offset]
        expressions += [structure.correlations[pair] for pair in sorted(structure.correlations)]
        return [step for step in postorder(self.expanded(x) for x in expressions if x) if step.op in STATIONARY]

    def is_start(self, name: str) -> bool:
        """Whether this node's noise is a stationary covariance, and so is semidefinite wherever the rest of Σ is."""
        is_stationary = self.structure.nodes[name].noise.op == "stationary_covariance"
        return is_stationary and not any(name in pair for pair in self.structure.correlations)

    def transitions(self, ring: ScalarRing) -> list[list[Vector]]:
        """The distinct transition matrices of the stationary starts, each row by row."""
        evaluator = _Evaluator(self, ring)
        distinct = {step.args[0].key: step.args[0] for step in self.starts}
        return [real_rows(evaluator.value(F)) for F in distinct.values()]

    def denominators(self, ring: ScalarRing) -> list[Scalar]:
        """The numbers that the model divides by. For a complex number, the result holds the square of its modulus."""
        evaluator, zero = _Evaluator(self, ring), ring.scalar(Fraction(0))
        found = []
        for step in self.steps:
            if step.op == "reciprocal":
                x = evaluator.value(step.args[0])
                for cell in sorted(x.real | x.imag):
                    a, b = x.real.get(cell, zero), x.imag.get(cell, zero)
                    found.append(ring.matmul(a, a) + ring.matmul(b, b) if b else a)
        return found

    def expanded(self, expr: Expr) -> Expr:
        """The expression as a certificate writes it, with functions of sums as products and with square roots made
        explicit.
        """
        return self._expanded.get(expr.key, expr)

    def select(self, items: Iterable[Item]) -> list[Coordinate]:
        """The real coordinates of the nodes that a claim names."""
        chosen = self.structure.select([item if isinstance(item, str) else read_place(item) for item in items])
        nodes = self.structure.nodes
        return list(dict.fromkeys((n, k + part * nodes[n].dim) for n, k in chosen for part in range(self.copies)))

    def ancestors(self, coordinates: Iterable[Coordinate]) -> list[str]:
        """The nodes of these coordinates together with all their ancestors, parents first."""
        found = self.structure.ancestors(name for name, _ in coordinates)
        return [name for name in self.order if name in found]

    def expressions(self, names: Collection[str], means: bool) -> list[Expr]:
        """The distinct expressions in the equations of these nodes."""
        nodes, inside = [self.structure.nodes[name] for name in names], set(names)
        found = [expr for node in nodes for expr in (*node.parents.values(), node.noise)]
        found += [node.offset for node in nodes if means and node.offset is not None]
        found += [expr for pair, expr in self.structure.correlations.items() if inside.issuperset(pair)]
        return [self.expanded(expr) for expr in {expr.key: expr for expr in found}.values()]

    def variables(self, expressions: Iterable[Expr]) -> set[str]:
        """The variables that a ring needs for these expressions, with all of the model's angles and constants."""
        found = {f"{f}({angle})" for angle in self.angles for f in ("cos", "sin")}
        found.update(self.constants, self.substitutions.values())
        for step in postorder(expressions):
            if isinstance(step, Param):
                found.update(step.labels)
            elif step.key in self.unknown:
                found.update(each for _, _, names in self.outputs(step) for each in names)
            elif name := self.auxiliary_names.get(step.key):
                cells = (c for c in np.ndindex(step.size) if step.op != "stationary_covariance" or c[0] <= c[1])
                found.update([name, *(f"{name}[{i},{j}]" for i, j in cells)])
        return found

    def outputs(self, step: Expr) -> Iterator[tuple[int, int, list[str]]]:
        """The row, column and variables of each entry of an unknown function. A complex entry has two variables."""
        for i, j in np.ndindex(step.size):
            yield i, j, [f"#f{self.unknown[step.key]}{part}[{i},{j}]" for part in ("", "_im")[: self.copies]]

    def equations(self, ring: ScalarRing, names: Sequence[str], means: bool = False, edges: bool = True) -> Equations:
        """The equations of the nodes `names`, which must include their own ancestors and list parents first.

        The offsets are included only with `means`. Without `edges`, the result holds Σ alone, and of that only the
        blocks that have to be tested for semidefiniteness.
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
            if edges:
                for parent in sorted(node.parents):
                    for (i, j), x in evaluator.real(node.parents[parent], "edge").items():
                        A[first + i][index[parent, j]] = x
            if edges or not self.is_start(name):
                for (i, j), x in evaluator.real(node.noise, "noise").items():
                    noise[first + i][first + j] = x
            if means and node.offset is not None:
                # The first column of the real form holds the real parts and then the imaginary parts.
                offsets.update({first + i: x for (i, j), x in evaluator.real(node.offset, "edge").items() if j == 0})
        for a, b in sorted(structure.correlations):
            if (a, 0) in index and (b, 0) in index:
                for (i, j), x in evaluator.real(structure.correlations[a, b], "correlation").items():
                    noise[index[a, i]][index[b, j]] = noise[index[b, j]][index[a, i]] = x
        starts = []
        if evaluator.starts:
            first_use = self._first_uses(names, index)
            starts = [start._replace(first=first_use.get(key)) for key, start in evaluator.starts.items()]
        return Equations(ring, coordinates, index, A, noise, offsets, starts)

    def _first_uses(self, names: Sequence[str], index: Mapping[Coordinate, int]) -> dict[bytes, int]:
        """For each noise, offset and edge, by its key, the first coordinate of the first node that has it."""
        first_use: dict[bytes, int] = {}
        for name in names:
            node = self.structure.nodes[name]
            for expr in filter(None, (node.noise, node.offset, *node.parents.values())):
                first_use.setdefault(self.expanded(expr).key, index[name, 0])
        return first_use

    @cached_property
    def all_variables(self) -> set[str]:
        return self.variables(self.steps)


def proof_order(structure: Structure) -> list[str]:
    """The names of the nodes, parents first, in an order that does not depend on the order of their declaration."""
    parents = {name: sorted(structure.nodes[name].parents) for name in sorted(structure.nodes)}
    return list(TopologicalSorter(parents).static_order())


def scalar_models(structures: Iterable[Structure]) -> list[ScalarModel]:
    """The models of several experiments, which agree on the variables for the parameters that they share."""
    structures = list(structures)
    functions = sole_functions_of(structures)
    return [ScalarModel(structure, number, functions) for number, structure in enumerate(structures)]


def _factored_root(step: Expr) -> tuple[Fraction, list[int]]:
    """The square root of a fraction, as a fraction and the primes whose square roots multiply it."""
    number = radicand(step) or Fraction(1)
    factor, primes = Fraction(1, number.denominator), []
    for prime, power in flint.fmpz(number.numerator * number.denominator).factor():
        factor *= int(prime) ** (power // 2)
        if power % 2:
            primes.append(int(prime))
    return factor, primes


class _ParameterMatrices(dict[str, SparseMatrix]):
    """The matrix of variables for each parameter, which is built when it is first asked for."""

    def __init__(self, model: ScalarModel, ring: ScalarRing) -> None:
        self._model, self._ring = model, ring

    def __missing__(self, name: str) -> SparseMatrix:
        param = self._model.structure.params[name]
        spend(len(param.labels))
        parts: tuple[Part, Part] = {}, {}
        for label, (i, j, imaginary) in zip(param.labels, param.slots.tolist()):
            parts[imaginary][i, j] = x = self._ring.variable(self._model.substitutions.get(label, label))
            if param.kind != "free":  # a covariance is Hermitian
                parts[imaginary][j, i] = -x if imaginary else x
        return SparseMatrix(param.size, *parts)


class _Evaluator(SparseAlgebra):
    """The backend that evaluates a model's expressions in a ring. `starts` collects the equations of its starts."""

    def __init__(self, model: ScalarModel, ring: ScalarRing) -> None:
        super().__init__(ring)
        self._model = model
        self._parameters = _ParameterMatrices(model, ring)
        self._memo: dict[bytes, SparseMatrix] = {}
        self._real: dict[tuple[bytes, str], Part] = {}
        self.starts: dict[bytes, StartEquation] = {}

    def value(self, expr: Expr) -> SparseMatrix:
        return evaluate(expr, self, self._parameters, self._memo)

    def real(self, expr: Expr, role: str) -> Part:
        """An expression as a real matrix. Its `role` is "edge", "noise" or "correlation".

        In a complex network the real form of a matrix is [[Re, -Im], [Im, Re]]. The covariance of the real and
        imaginary parts of circular innovations is half of that. A noise stands for its Hermitian part.
        """
        if (expr.key, role) not in self._real:
            x = self.value(self._model.expanded(expr))
            if role == "noise" and getattr(expr, "kind", "free") == "free":
                x = self.halved(self.add(x, self.transpose(self.conj(x))))
            if self._model.structure.complex:
                x = x if role == "edge" else self.halved(x)
                real, imag, minus = (SparseMatrix(x.size, part, {}) for part in (x.real, x.imag, negated(x.imag)))
                x = self.block([[real, minus], [imag, real]])
            self._real[expr.key, role] = {place: x.real[place] for place in sorted(x.real) if x.real[place]}
        spend(len(self._real[expr.key, role]))
        return self._real[expr.key, role]

    def constant(self, value: Constant) -> SparseMatrix:
        if value.key in self._model.unknown:
            return self.apply(value, [])
        places = [(i, j) for i, j in np.argwhere(value.nonzero).tolist()]
        spend(value.rows * value.columns)
        real, imag = ({p: self._ring.scalar(part[p]) for p in places if part[p]} for part in value.exact)
        return SparseMatrix(value.size, real, imag)

    def apply(self, expr: Expr, args: Sequence[SparseMatrix]) -> SparseMatrix:
        """Evaluate a function of matrices, which usually means putting the ring's variables in its place."""
        if expr.key in self._model.unknown:
            return self._unknown_function(expr)
        if expr.op in STATIONARY:
            return self._stationary_moment(expr, *args)
        if expr.op == "reciprocal":
            return self._reciprocal(expr, args[0])
        if expr.op == "phase":
            return self._phase(expr)
        if expr.params:  # the parameter's matrix already holds the variables exp(t), log(t) or sqrt(t)
            return args[0]
        return SparseMatrix(expr.size, {(0, 0): self._irrational_constant(expr)}, {})

    def _unknown_function(self, expr: Expr) -> SparseMatrix:
        parts: tuple[Part, Part] = {}, {}
        for i, j, names in self._model.outputs(expr):
            for part, name in zip(parts, names):
                part[i, j] = self._ring.variable(name)
        return SparseMatrix(expr.size, *parts)

    def _reciprocal(self, expr: Expr, x: SparseMatrix) -> SparseMatrix:
        """The entrywise reciprocal. That of a + b i is (a - b i) / (a² + b²), so the ring divides only by reals."""
        ring, zero = self._ring, self._ring.scalar(Fraction(0))
        result = SparseMatrix(expr.size, {}, {})
        for i, j in np.ndindex(expr.size):
            name = f"{self._model.auxiliary_names[expr.key]}[{i},{j}]"
            a, b = x.real.get((i, j), zero), x.imag.get((i, j), zero)
            if b:
                scale = ring.reciprocal(name, ring.matmul(a, a) + ring.matmul(b, b))
                result.real[i, j], result.imag[i, j] = ring.matmul(a, scale), -ring.matmul(b, scale)
            else:
                result.real[i, j] = ring.reciprocal(name, a)
        return result

    def _phase(self, expr: Expr) -> SparseMatrix:
        """cos(t) + i sin(t), for a fixed angle or for each entry of a parameter."""
        if expr.params:
            param = params_of(expr)[0]
            angles = {(i, j): label for label, (i, j, _) in zip(param.labels, param.slots.tolist())}
        else:
            angles = {(0, 0): str(fixed_argument(expr))}
        cos = {cell: self._ring.variable(f"cos({angle})") for cell, angle in angles.items()}
        sin = {cell: self._ring.variable(f"sin({angle})") for cell, angle in angles.items()}
        return SparseMatrix(expr.size, cos, sin)

    def _irrational_constant(self, expr: Expr) -> Scalar:
        """The exponential or the square root of a fraction."""
        ring = self._ring
        if expr.op == "exp":
            return ring.variable(f"exp({fixed_argument(expr)})")
        factor, primes = _factored_root(expr)
        value = ring.scalar(factor)
        for prime in primes:
            value = ring.matmul(value, ring.variable(f"sqrt({prime})"))
        return value

    def _stationary_moment(
        self, expr: Expr, F: SparseMatrix, C: SparseMatrix, noise: SparseMatrix | None = None
    ) -> SparseMatrix:
        """The mean U = F U + C or, if a noise is given, the covariance U = F U F' + C noise C'."""
        ring, name = self._ring, self._model.auxiliary_names[expr.key]
        is_symmetric = noise is not None
        if noise is not None:
            noise = self.halved(self.add(noise, self.transpose(noise)))
            C = self.matmul(self.matmul(C, noise), self.transpose(C))
        system = stationary_system(name, is_symmetric, F.real, C.real, ring.scalar(Fraction(1)), ring.matmul)
        entries = dict(zip(system.cells, ring.start(system)))
        if is_symmetric:
            entries |= {(j, i): x for (i, j), x in entries.items()}
        U = SparseMatrix(expr.size, entries, {})
        if ring.is_symbolic:
            propagated = self.matmul(F, U)
            if is_symmetric:
                propagated = self.matmul(propagated, self.transpose(F))
            residual = SparseMatrix(expr.size, part_sum(U.real, negated(part_sum(propagated.real, C.real))), {})
            self.starts[expr.key] = StartEquation(name, is_symmetric, None, real_rows(F), real_rows(residual))
        return U
