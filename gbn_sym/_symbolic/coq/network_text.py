"""A certificate's model as a `network` of the Coq library, and its polynomials as formulas."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import groupby

from gbn_sym._checker.model import Coordinate, Model, real_form
from gbn_sym._checker.poly import ZERO, Monomial, Poly
from gbn_sym._checker.stationary import Matrix, StationaryMoment, transposed
from gbn_sym._checker.strict import Json, Number
from gbn_sym._checker.system import System
from gbn_sym._core.errors import LimitError
from gbn_sym._core.limits import COQ_COORDINATES

from .polynomial_ring import PolynomialRing, primitive
from .syntax import boolean, comment, lines, listed, number, string

_CLOSED_FORM = "the closed form of a stationary start"


def closed_form(start: StationaryMoment) -> tuple[dict[str, Poly], Poly]:
    """Solve a stationary start's equation, by Gauss-Jordan elimination without fractions.

    Returns a numerator for each of its variables, and their common denominator, which is not zero where the start is
    stable. Coq then verifies that this solves the equation.
    """
    names, relations = start.definition()
    ring = PolynomialRing(set[str]().union(*(x.variables for x in relations)).difference(names))
    rows = []
    for relation in relations:
        coefficients = relation.partials(names)
        rest = Poly({monomial: -c for monomial, c in relation.terms.items() if set(monomial).isdisjoint(names)})
        rows.append([ring.element(x) for x in [*(coefficients.get(name, ZERO) for name in names), rest]])
    size = len(names)
    for k in range(size):
        best = min((j for j in range(k, size) if rows[j][k]), key=lambda j: sum(map(len, rows[j])))
        rows[k], rows[best] = rows[best], rows[k]
        for j, row in enumerate(rows):
            if j != k and row[k]:
                rows[j] = primitive([x * rows[k][k] - y * row[k] for x, y in zip(row, rows[k])], _CLOSED_FORM)
    denominator = ring.element(Poly.of(1))
    for k, row in enumerate(rows):
        denominator *= row[k] / row[k].gcd(denominator)
    *tops, bottom = primitive(
        [*(row[-1] * denominator / row[k] for k, row in enumerate(rows)), denominator], _CLOSED_FORM
    )
    return dict(zip(names, map(ring.poly, tops))), ring.poly(bottom)


class NetworkText:
    """Writes one model. `definitions` ends with that of the network itself, which is called `name`."""

    def __init__(self, model: Model, suffix: str = "") -> None:
        if (size := sum(map(model.width, model.nodes))) > COQ_COORDINATES:
            raise LimitError(f"the model has {size:,} real coordinates, and the limit for Coq is {COQ_COORDINATES}")
        self.model, self.name, self._suffix = model, f"model{suffix}", suffix
        self.definitions: list[str] = []
        self.unknown_functions: dict[str, str] = {}  # the parameter that stands for each entry of one
        self._matrices: dict[str, str] = {}
        model.define_all()
        self.system = System(model, model.nodes, ["edge", "noise", "offset"])
        self._spelling = _function_formulas(model)
        self._define_variables()
        self.covariances = self._covariances()
        nodes = lines(map(self._node, model.nodes), 4)
        covariances, starts = (
            listed(map(self._matrix, self.covariances)),
            listed(map(self._start, model.starts.values())),
        )
        self.definitions.append(
            f"Definition {self.name} : network := {{|\n  nodes :={nodes};\n"
            f"  covariances := {covariances};\n  starts := {starts} |}}%expr."
        )

    def formula(self, x: Poly) -> str:
        terms = []
        for monomial, c in x.terms.items():
            factors = [number(c)] if c != 1 or not monomial else []
            terms.append(" * ".join([*factors, *map(self._variable, monomial)]))
        return _balanced_sum(terms) if terms else number(0)

    def ratio(self, top: Poly, bottom: Poly) -> str:
        if not bottom.variables:
            return self.formula(top * (1 / Fraction(bottom.terms[()])))
        return f"({self.formula(top)}) * {self._reciprocal(bottom)}"

    def places(self, items: Json) -> list[int]:
        """The numbers of the coordinates that a claim's items name, in Coq's order."""
        return sorted(self.system.places(self.model.select(items)))

    def items(self, coordinates: Iterable[Coordinate]) -> str:
        """These coordinates as a Coq list, with a node that is there in full as one item."""
        found = []
        for name, own in groupby(coordinates, key=lambda coordinate: coordinate[0]):
            indices = sorted(k for _, k in own)
            is_whole = len(indices) == self.model.width(name)
            found += [f"Whole {string(name)}"] if is_whole else [f"Part {string(name)} {k}" for k in indices]
        return listed(found)

    def _variable(self, name: str) -> str:
        if name not in self._spelling and name.startswith("#"):
            self.unknown_functions[name] = f"#function {name[1:]}{self._suffix}"
        return self._spelling.get(name) or f"Var {string(self.unknown_functions.get(name, name))}"

    def _define(self, kind: str, formula: str) -> str:
        name = f"{kind}{self._suffix}_{len(self.definitions) + 1}"
        self.definitions.append(f"Definition {name} : expr := {formula}.")
        return name

    def _define_variables(self) -> None:
        """Define the reciprocals and the entries of the starts, each after those that it uses."""
        model = self.model
        for names in (definition.names for definition in model.definitions if definition.names):
            if names[0] in model.denominators:
                self._spelling[names[0]] = self._define("reciprocal", self._reciprocal(model.denominators[names[0]]))
                continue
            (start,) = (each for each in model.starts.values() if names[0].startswith(f"{each.name}["))
            tops, bottom = closed_form(start)
            reciprocal = self._define("reciprocal", self._reciprocal(bottom))
            for name, top in tops.items():
                self._spelling[name] = self._define("stationary", f"({self.formula(top)}) * {reciprocal}")

    def _reciprocal(self, x: Poly) -> str:
        return f"Call Inv ({self.formula(x)})"

    def _matrix(self, matrix: Matrix) -> str:
        """A matrix as a Coq term. One with several entries is defined once, and is then referred to by name."""
        rows = [listed(map(self.formula, row)) for row in matrix]
        if len(matrix) == len(matrix[0]) == 1:
            return listed(rows)
        if (text := lines(rows)) not in self._matrices:
            self._matrices[text] = f"matrix{self._suffix}_{len(self._matrices) + 1}"
            self.definitions.append(f"Definition {self._matrices[text]} : matrix :={text}%expr.")
        return self._matrices[text]

    def _node(self, name: str) -> str:
        model, node, index = self.model, self.model.nodes[name], self.system.index
        parents = {parent: model.real(step, "edge") for parent, step in node.parents.items()}
        correlated = {}
        for (a, b), step in model.correlations.items():
            if name == max(a, b, key=lambda each: index[each, 0]):
                block = model.real(step, "correlation")
                correlated[b if name == a else a] = block if name == a else transposed(block)
        links = [listed(f"({string(u)}, {self._matrix(m)})" for u, m in each.items()) for each in (parents, correlated)]
        offset = [] if node.offset is None else [self.formula(x) for (x,) in model.real(node.offset, "offset")]
        return (
            f"{{| name := {string(name)}; dim := {model.width(name)}; parents := {links[0]};\n"
            f"        noise := {self._matrix(model.real(node.noise, 'noise'))}; correlated := {links[1]}; "
            f"offset := {listed(offset)} |}}"
        ) + (f" {comment('an input')}" if name in model.inputs else "")

    def _covariances(self) -> list[Matrix]:
        """What must be semidefinite besides Σ: the covariance parameters, and the noise that drives each start."""
        found = []
        for name, parameter in self.model.parameters.items():
            if parameter.kind != "free":
                is_complex = any(imaginary for _, _, imaginary in parameter.slots.values())
                found.append(real_form(self.model.parameter_matrix(name), "noise", is_complex))
        return found + [start.noise for start in self.model.starts.values() if start.noise is not None]

    def _start(self, start: StationaryMoment) -> str:
        (step,) = (k for k, each in self.model.starts.items() if each is start)
        drive = [[x * -1 for x in row] for row in start.residual([[ZERO] * len(row) for row in start.unknown])]
        F, C, U = map(self._matrix, (start.transition, drive, self.model.value(step)))
        return f"{{| is_covariance := {boolean(start.noise)}; transition := {F}; drive := {C}; stationary := {U} |}}"


def texts_of(models: Sequence[Model], suffix: str = "") -> list[NetworkText]:
    return [NetworkText(model, suffix + (str(k) if len(models) > 1 else "")) for k, model in enumerate(models, 1)]


def owner_of(nets: Sequence[NetworkText], variables: set[str]) -> NetworkText:
    """The experiment whose model has the most of these variables."""
    return max(nets, key=lambda net: len(variables & net.model.variables))


def map_formulas(nets: Sequence[NetworkText], evidence: Json) -> dict[str, str]:
    """The formulas of a certificate's `map`, with the reciprocals of its `denominators` and its roots written out."""
    calls: dict[str, str] = {}
    variables = set[str]().union(*(net.model.variables for net in nets))

    def formula(x: Json) -> str:
        """Each product of calls stands once, times its coefficient, since Coq evaluates every occurrence anew."""
        coefficients: dict[Monomial, dict[Monomial, Number]] = {}
        for monomial, c in Poly.read(x, {*variables, *calls}).terms.items():
            called, plain = (tuple(name for name in monomial if (name in calls) == side) for side in (True, False))
            coefficients.setdefault(called, {})[plain] = c
        products = (
            " * ".join([f"({owner_of(nets, factor.variables).formula(factor)})", *map(calls.__getitem__, called)])
            for called, factor in zip(coefficients, map(Poly, coefficients.values()))
        )
        return " + ".join(products) or number(0)

    for prefix, function, key in (("#d", "Inv", "denominators"), ("#s", "Sqrt", "radicands")):
        calls |= {f"{prefix}{k}": f"Call {function} ({formula(x)})" for k, x in enumerate(evidence[key], 1)}
    return {name: formula(x) for name, x in evidence["map"].items()}


def _function_formulas(model: Model) -> dict[str, str]:
    """The formulas of the variables that stand for a function of a parameter or of a number."""
    arguments = {label: f"Var {string(label)}" for label in model.angles} | {
        str(x): number(x) for x in model.fixed["phase"]
    }
    found = {f"{f.lower()}({name})": f"Call {f} ({x})" for name, x in arguments.items() for f in ("Cos", "Sin")}
    found |= {name: f"Call {model.functions[t].title()} (Var {string(t)})" for t, name in model.changes.items()}
    found |= {name: f"Call Sqrt ({number(prime)})" for name, prime in model.roots.items()}
    return found | {f"exp({x})": f"Call Exp ({number(x)})" for x in model.fixed["exp"]}


def _balanced_sum(terms: list[str]) -> str:
    """A long sum as a tree, which Coq reads and adds up faster than a chain."""
    if len(terms) <= 16:
        return " + ".join(terms)
    return f"({_balanced_sum(terms[: len(terms) // 2])}) + ({_balanced_sum(terms[len(terms) // 2 :])})"
