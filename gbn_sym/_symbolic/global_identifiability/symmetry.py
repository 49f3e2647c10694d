"""Changes of sign and swaps, of the variables and of hidden coordinates together, that keep every equation."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from gbn_sym._core.utilities.type_aliases import Json

from ..budget import Unlucky, spend
from ..proof.certificate import SignedPermutation
from ..rings.polynomials import Polynomial
from .relations import ALGEBRA, Relations, Statistic

Hidden = tuple[int, int]  # an experiment, and a coordinate of it
Vertex = int | Hidden
Colours = dict[Vertex, int]
Signed = tuple[int, int]  # a sign, and a variable


class Symmetry(NamedTuple):
    """Each variable or coordinate that it moves becomes a sign times another."""

    variables: dict[int, Signed]
    coordinates: dict[Hidden, tuple[int, Hidden]]

    def image(self, relations: Relations, x: int) -> Signed:
        variable = relations.variables[x]
        if isinstance(variable, str):
            return self.variables.get(x, (1, x))
        kind, k, i, j = variable
        (first, (_, i)), (second, (_, j)) = (self.coordinates.get((k, c), (1, (k, c))) for c in (i, j))
        if kind == "mean":
            return first, relations.number(Statistic(kind, k, i))
        i, j = (max(i, j), min(i, j)) if kind == "covariance" else (i, j)
        return first * second, relations.number(Statistic(kind, k, i, j))

    def applied(self, polynomial: Polynomial) -> Polynomial:
        found: Polynomial = {}
        for monomial, c in polynomial.items():
            images = [self.variables.get(x, (1, x)) for x in monomial]
            found[tuple(sorted(x for _, x in images))] = -c if sum(sign < 0 for sign, _ in images) % 2 else c
        return found

    def changes(self, relations: Relations, top: Polynomial, bottom: Polynomial) -> bool:
        """Whether it changes this ratio."""
        gap = ALGEBRA.minus(ALGEBRA.matmul(self.applied(top), bottom), ALGEBRA.matmul(top, self.applied(bottom)))
        return not relations.ring.vanishes(relations.ring.read(relations.terms(gap)))

    def written(self, relations: Relations) -> SignedPermutation:
        """The checker finds the images of the reciprocals for itself."""
        name, moves = relations.written, self.variables.items()
        variables = {name(x): [sign, name(y)] for x, (sign, y) in moves if x not in relations.denominators}
        coordinates: list[list[Json]] = [[] for _ in relations.entries]
        for (k, j), (sign, (_, i)) in self.coordinates.items():
            new, old = relations.entries[k].written([j, i])
            coordinates[k].append([new, sign, old])
        return SignedPermutation(variables=variables, coordinates=coordinates)

    def establish(self, relations: Relations) -> None:
        """In SymPy's ring: each entry of A, Σ and c becomes, up to sign, the entry between the images of its ends."""
        ring = relations.ring
        for k, (entries, symbolic) in enumerate(zip(relations.entries, relations.symbolic)):
            images = [self.coordinates.get((k, j), (1, (k, j))) for j in range(len(entries.edges))]
            for j, (sign, (_, row)) in enumerate(images):
                pairs = [(entries.offsets.get(j, {}), sign * symbolic.offsets.get(row, ring.zero))]
                for ours, theirs in ((entries.edges, symbolic.edges), (entries.noise, symbolic.noise)):
                    pairs += [
                        (x, sign * images[i][0] * theirs[row].get(images[i][1][1], ring.zero))
                        for i, x in ours[j].items()
                    ]
                for x, wanted in pairs:
                    if ring.read(relations.terms(self.applied(x))) != wanted:
                        raise Unlucky("the identity for a symmetry does not hold in SymPy")


class _EquationTerm(NamedTuple):
    """Of an entry of A, Σ or c between these `ends`, or of a definition, whose end is the variable that it defines."""

    colour: int
    ends: tuple[Vertex, ...]
    factors: tuple[int, ...]
    is_negative: bool = False  # the colour holds only the size of the coefficient


class Symmetries:
    def __init__(self, relations: Relations) -> None:
        self._relations = relations
        constants = set(map(relations.number, relations.constants))
        signed = ("", False), ("cos", False), ("sin", False)
        self._unsigned = constants | {x for x, kind in relations.kinds.items() if kind not in signed}
        self._terms = list(self._read())
        vertices = dict.fromkeys(v for term in self._terms for v in (*term.factors, *term.ends))
        self._vertices = sorted(vertices, key=lambda v: isinstance(v, int))
        self._seen = {(k, j) for k, each in enumerate(relations.observations) for j in each.seen}
        signed_vertices = [v for v in self._vertices if v not in self._seen and v not in self._unsigned]
        self._bits = {v: 2 << n for n, v in enumerate(signed_vertices)}
        self._is_negative = {term[:3]: term.is_negative for term in self._terms}
        self._colours = {
            v: n if v in self._seen or v in constants else self._kind(v) for n, v in enumerate(self._vertices)
        }

    def _kind(self, vertex: Vertex) -> int:
        if not isinstance(vertex, int):
            return hash((-1, vertex[0]))
        name = str(self._relations.variables[vertex])
        function, is_positive = self._relations.kinds.get(vertex, (name[:2], False))
        return hash((-2, is_positive, *map(ord, function)))

    def _read(self) -> Iterator[_EquationTerm]:
        def terms(kind: int, ends: tuple[Vertex, ...], polynomial: Polynomial) -> Iterator[_EquationTerm]:
            spend(len(polynomial) * 10)
            return (
                _EquationTerm(hash((kind, abs(c.numerator), c.denominator)), ends, m, c < 0)
                for m, c in polynomial.items()
            )

        number = self._relations.number
        for k, entries in enumerate(self._relations.entries):
            for kind, matrix in enumerate((entries.edges, entries.noise)):
                for j, row in enumerate(matrix):
                    for i, x in row.items():
                        yield from terms(kind, ((k, j), (k, i)), x)
            for j, x in entries.offsets.items():
                yield from terms(2, ((k, j),), x)
            for start in entries.starts:
                for i, row in enumerate(start.gap):
                    for j in (j for j in row if i <= j or not start.is_symmetric):
                        yield from terms(3, (number(f"{start.name}[{i},{j}]"),), row[j])
        for cos, sin in map(self._relations.of_label, self._relations.angles):
            yield _EquationTerm(5, (), (cos, cos, sin, sin) if cos < sin else (sin, sin, cos, cos))
        for reciprocal, denominator in self._relations.denominators.items():
            yield from terms(4, (reciprocal,), denominator)

    def fixing(self, pins: Sequence[int]) -> list[Symmetry]:
        """Generators of those that leave these variables as they are."""
        supports = [self._support(x) for x in pins]
        found = [*self._signs(supports), *self._swaps(supports)]
        return [symmetry for symmetry in found if symmetry.variables]

    def orbit(self, x: int, generators: Sequence[Symmetry]) -> list[Signed]:
        found = [(1, x)]
        for sign, y in found:
            images = dict.fromkeys(symmetry.image(self._relations, y) for symmetry in generators)
            found += [(sign * other, z) for other, z in images if (sign * other, z) not in found]
        return found

    def _support(self, x: int) -> list[Vertex]:
        variable = self._relations.variables[x]
        if isinstance(variable, str):
            return [x]
        return [
            (variable.experiment, c) for c in ([variable.i] if variable.kind == "mean" else [variable.i, variable.j])
        ]

    def _sign_equations(self, pins: list[list[Vertex]], image: Mapping[Vertex, Vertex]) -> dict[int, int] | None:
        """The conditions on the signs that go with a permutation, or with the part of one that `image` gives.

        A term must get an odd number of minus signs exactly if its image has the opposite coefficient, which is linear
        algebra modulo 2. An equation is an integer, with a bit for each sign and the lowest bit for its right side.
        Returns them in echelon form, by their highest bits; or None if no signs will do.
        """
        equations = [(pin, False) for pin in pins]
        for colour, ends, factors, is_negative in self._terms:
            if all(v in image for v in (*ends, *factors)):
                moved = colour, tuple(image[v] for v in ends), tuple(sorted(image[x] for x in factors))
                if moved not in self._is_negative:
                    return None
                equations.append(([*ends, *factors], is_negative != self._is_negative[moved]))
        rows: dict[int, int] = {}
        for vertices, is_odd in equations:
            row = int(is_odd)
            for v in vertices:
                row ^= self._bits.get(v, 0)
            while row.bit_length() in rows:
                row ^= rows[row.bit_length()]
            if row == 1:
                return None
            if row:
                rows[row.bit_length()] = row
        return dict(sorted(rows.items()))

    def _with_signs(self, image: Mapping[Vertex, Vertex], rows: Mapping[int, int], flipped: int) -> Symmetry:
        """Complete the bits of `flipped` to a solution of the equations."""
        spend(len(rows))
        for top, row in rows.items():
            flipped |= (row & flipped).bit_count() % 2 << (top - 1)
        moves = ((v, -1 if flipped & self._bits.get(v, 0) else 1, w) for v, w in image.items())
        return _symmetry((v, sign, w) for v, sign, w in moves if sign < 0 or v != w)

    def _signs(self, pins: list[list[Vertex]]) -> Iterator[Symmetry]:
        """A basis of the symmetries that permute nothing."""
        identity = {v: v for v in self._vertices}
        rows = self._sign_equations(pins, identity) or {}
        for bit in self._bits.values():
            if bit.bit_length() not in rows:
                yield self._with_signs(identity, rows, bit)

    def _swaps(self, pins: list[list[Vertex]]) -> Iterator[Symmetry]:
        """Colour refinement, with one vertex of a class singled out at a time. Colours do not see signs."""
        colours = self._refined(self._colours, [v for pin in pins for v in pin if v in self._colours])
        while cell := _first_cell(colours):
            first, *others = cell
            following = self._refined(colours, [first])
            for other in others:
                if found := self._matched(pins, following, self._refined(colours, [other])):
                    yield found
            colours = following

    def _matched(self, pins: list[list[Vertex]], ours: Colours, theirs: Colours) -> Symmetry | None:
        """A symmetry that takes one colouring to the other. The search goes back wherever the signs cannot agree."""
        stack: list[Iterator[tuple[Colours, Colours]]] = [iter([(ours, theirs)])]
        while stack:
            if (pair := next(stack[-1], None)) is None:
                stack.pop()
                continue
            ours, theirs = pair
            if (sizes := Counter(ours.values())) != Counter(theirs.values()):
                continue
            owner = {colour: v for v, colour in theirs.items()}
            image = {v: owner[colour] for v, colour in ours.items() if sizes[colour] == 1}
            spend(len(self._terms))
            if (rows := self._sign_equations(pins, image)) is None:
                continue
            if len(image) == len(ours):
                return self._with_signs(image, rows, 1)
            stack.append(self._pairings(ours, theirs))
        return None

    def _pairings(self, ours: Colours, theirs: Colours) -> Iterator[tuple[Colours, Colours]]:
        """Single out one vertex, with each possible image in turn. A vertex stays in its place if it can."""
        cell = _first_cell(ours)
        partners = [v for v in dict.fromkeys((*cell, *theirs)) if theirs[v] == ours[cell[0]]]
        following = self._refined(ours, [partners[0] if partners[0] in cell else cell[0]])
        return ((following, self._refined(theirs, [partner])) for partner in partners)

    def _refined(self, colours: Colours, singled: list[Vertex]) -> Colours:
        colours = colours | {v: hash((colours[v], n)) for n, v in enumerate(singled)}
        classes = 0
        while classes < (classes := len(set(colours.values()))) < len(colours):
            spend(len(self._terms) * 10)
            met = defaultdict(list)
            for colour, ends, factors, _ in self._terms:
                whole = hash((colour, *(colours[v] for v in ends), *sorted(colours[x] for x in factors)))
                for role, v in enumerate((*ends, *factors)):
                    met[v].append(hash((whole, min(role, len(ends)))))
            colours = {v: hash((colour, *sorted(met[v]))) for v, colour in colours.items()}
        return colours


def _first_cell(colours: Colours) -> list[Vertex]:
    """The first class with several vertices."""
    cells = defaultdict(list)
    for v, colour in colours.items():
        cells[colour].append(v)
    return next((cell for cell in cells.values() if len(cell) > 1), [])


def _symmetry(moves: Iterable[tuple[Vertex, int, Vertex]]) -> Symmetry:
    found = Symmetry({}, {})
    for v, sign, w in moves:
        if isinstance(v, int) and isinstance(w, int):
            found.variables[v] = sign, w
        elif isinstance(v, tuple) and isinstance(w, tuple):
            found.coordinates[v] = sign, w
    return found
