"""Finding a model's symmetries, and describing them in words.

A symmetry permutes the parameters and the hidden coordinates and changes their signs, so that every equation of the
model becomes one again. In y = p f + e, for example, negating both the hidden f and the loading p changes nothing.

We regard the variables and the coordinates as the vertices of a hypergraph, with an edge for each term of A, Σ and c.
The permutations are its automorphisms. They are found by colour refinement, with one vertex singled out at a time
(individualisation and refinement; McKay and Piperno 2014). The signs that go with a permutation solve a linear system
modulo 2, with an equation for each term. In the example, the term p on the edge from f to y requires that p and f are
both negated or both kept.

McKay, B. D. and Piperno, A. (2014). Practical graph isomorphism, II. Journal of Symbolic Computation 60, 94-112.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from gbn_sym._core.errors import listing
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed, spend
from ..proof.certificate import SignedPermutation
from ..rings.polynomials import Polynomial
from .relations import ALGEBRA, Relations, Statistic

Hidden = tuple[int, int]  # an experiment, and a coordinate of it
Vertex = int | Hidden
Colours = dict[Vertex, int]
Signed = tuple[int, int]  # a sign, and a variable


class Symmetry(NamedTuple):
    """A signed permutation. It maps each variable or hidden coordinate that it moves to a sign and another one."""

    variables: dict[int, Signed]
    coordinates: dict[Hidden, tuple[int, Hidden]]

    def image(self, relations: Relations, x: int) -> Signed:
        """The sign and the variable that x becomes. A moment follows its coordinates."""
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
        """Whether it changes the function top / bottom."""
        gap = ALGEBRA.minus(ALGEBRA.matmul(self.applied(top), bottom), ALGEBRA.matmul(top, self.applied(bottom)))
        return not relations.ring.vanishes(relations.ring.read(relations.terms(gap)))

    def written(self, relations: Relations) -> SignedPermutation:
        """The symmetry in the certificate's format. Reciprocals are left out, as the checker finds their images."""
        name, moves = relations.written, self.variables.items()
        variables = {name(x): [sign, name(y)] for x, (sign, y) in moves if x not in relations.denominators}
        coordinates: list[list[Json]] = [[] for _ in relations.entries]
        for (k, j), (sign, (_, i)) in self.coordinates.items():
            new, old = relations.entries[k].written([j, i])
            coordinates[k].append([new, sign, old])
        return SignedPermutation(variables=variables, coordinates=coordinates)

    def verify(self, relations: Relations) -> None:
        """Confirm in SymPy that it turns each entry of A, Σ and c into the entry at the new place, up to sign."""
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
                        raise AttemptFailed("the identity for a symmetry does not hold in SymPy")


class _EquationTerm(NamedTuple):
    """An edge of the hypergraph: one term, whose variables are the `factors`.

    For a term of A, Σ or c, `ends` are the entry's coordinates. For a term of a definition, it is the defined variable.
    """

    colour: int
    ends: tuple[Vertex, ...]
    factors: tuple[int, ...]
    is_negative: bool = False  # the colour holds only the size of the coefficient


class Symmetries:
    """The search for symmetries. Each observed coordinate and each constant has its own colour, so it stays put."""

    def __init__(self, relations: Relations) -> None:
        self._relations = relations
        constants = set(map(relations.number, relations.constants))
        signed = ("", False), ("cos", False), ("sin", False)
        self._unsigned = constants | {x for x, kind in relations.kinds.items() if kind not in signed}
        self._terms = list(self._equation_terms())
        vertices = dict.fromkeys(v for term in self._terms for v in (*term.factors, *term.ends))
        self._vertices = sorted(vertices, key=lambda v: isinstance(v, int))
        self._seen = {(k, j) for k, each in enumerate(relations.observations) for j in each.observed}
        signed_vertices = [v for v in self._vertices if v not in self._seen and v not in self._unsigned]
        self._bits = {v: 2 << n for n, v in enumerate(signed_vertices)}
        self._is_negative = {term[:3]: term.is_negative for term in self._terms}
        self._colours = {
            v: n if v in self._seen or v in constants else self._kind(v) for n, v in enumerate(self._vertices)
        }

    def _kind(self, vertex: Vertex) -> int:
        """A vertex's first colour. Only coordinates of one experiment, or variables of one kind, may swap."""
        if not isinstance(vertex, int):
            return hash((-1, vertex[0]))
        name = str(self._relations.variables[vertex])
        function, is_positive = self._relations.kinds.get(vertex, (name[:2], False))
        return hash((-2, is_positive, *map(ord, function)))

    def _equation_terms(self) -> Iterator[_EquationTerm]:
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
                for i, row in enumerate(start.residual):
                    for j in (j for j in row if i <= j or not start.is_symmetric):
                        yield from terms(3, (number(f"{start.name}[{i},{j}]"),), row[j])
        for cos, sin in map(self._relations.of_label, self._relations.angles):
            yield _EquationTerm(5, (), (cos, cos, sin, sin) if cos < sin else (sin, sin, cos, cos))
        for reciprocal, denominator in self._relations.denominators.items():
            yield from terms(4, (reciprocal,), denominator)

    def fixing(self, fixed: Sequence[int]) -> list[Symmetry]:
        """Generators of the symmetries that leave the variables in `fixed` unchanged."""
        supports = [self._support(x) for x in fixed]
        found = [*self._signs(supports), *self._swaps(supports)]
        return [symmetry for symmetry in found if symmetry.variables]

    def orbit(self, x: int, generators: Sequence[Symmetry]) -> list[Signed]:
        """All the signed variables that products of the generators take x to."""
        found = [(1, x)]
        for sign, y in found:
            images = dict.fromkeys(symmetry.image(self._relations, y) for symmetry in generators)
            found += [(sign * other, z) for other, z in images if (sign * other, z) not in found]
        return found

    def _support(self, x: int) -> list[Vertex]:
        """The vertices that determine the image of the variable x."""
        variable = self._relations.variables[x]
        if isinstance(variable, str):
            return [x]
        return [
            (variable.experiment, c) for c in ([variable.i] if variable.kind == "mean" else [variable.i, variable.j])
        ]

    def _sign_equations(self, fixed: list[list[Vertex]], image: Mapping[Vertex, Vertex]) -> dict[int, int] | None:
        """The conditions on the signs that go with a permutation, or with the part of one that `image` gives.

        A term must get an odd number of minus signs exactly if its image has the opposite coefficient, which is linear
        algebra modulo 2. An equation is an integer, with a bit for each sign and the lowest bit for its right side.
        Returns them in echelon form, by their highest bits; or None if no signs will do.
        """
        equations = [(support, False) for support in fixed]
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

    def _signs(self, fixed: list[list[Vertex]]) -> Iterator[Symmetry]:
        """A basis of the symmetries that permute nothing."""
        identity = {v: v for v in self._vertices}
        rows = self._sign_equations(fixed, identity) or {}
        for bit in self._bits.values():
            if bit.bit_length() not in rows:
                yield self._with_signs(identity, rows, bit)

    def _swaps(self, fixed: list[list[Vertex]]) -> Iterator[Symmetry]:
        """The symmetries that take the first vertex of a class of one colour to each of the others."""
        colours = self._refined(self._colours, [v for support in fixed for v in support if v in self._colours])
        while cell := _first_cell(colours):
            first, *others = cell
            following = self._refined(colours, [first])
            for other in others:
                if found := self._find_isomorphism(fixed, following, self._refined(colours, [other])):
                    yield found
            colours = following

    def _find_isomorphism(self, fixed: list[list[Vertex]], ours: Colours, theirs: Colours) -> Symmetry | None:
        """A symmetry that takes one colouring to the other, if any. The search backtracks where no signs will fit."""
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
            if (rows := self._sign_equations(fixed, image)) is None:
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
        """Give each singled vertex its own colour, and split classes by their neighbours' colours until stable."""
        colours = colours | {v: hash((colours[v], n)) for n, v in enumerate(singled)}
        previous, classes = 0, len(set(colours.values()))
        while previous < classes < len(colours):
            spend(len(self._terms) * 10)
            incident = defaultdict(list)
            for colour, ends, factors, _ in self._terms:
                whole = hash((colour, *(colours[v] for v in ends), *sorted(colours[x] for x in factors)))
                for role, v in enumerate((*ends, *factors)):
                    incident[v].append(hash((whole, min(role, len(ends)))))
            colours = {v: hash((colour, *sorted(incident[v]))) for v, colour in colours.items()}
            previous, classes = classes, len(set(colours.values()))
        return colours


def _first_cell(colours: Colours) -> list[Vertex]:
    """The first class of one colour that has several vertices, or an empty list."""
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


def advice(relations: Relations, symmetries: Sequence[Symmetry], labels: Sequence[str]) -> list[str]:
    """For each generator, a sentence on what it does and how to remove it. Together they single out one solution."""
    owner = {x: label for label in labels for x in relations.of_label(label)}
    flips = [{x for x, (sign, y) in g.variables.items() if sign < 0 and x == y and x in owner} for g in symmetries]
    sentences = []
    for k, symmetry in enumerate(symmetries):
        moved = [x for x in owner if x in symmetry.variables]
        if not moved:
            continue
        hidden = listing(dict.fromkeys(_moved_hidden_labels(relations, symmetry)), 4)
        if all(symmetry.variables[x][1] == x for x in moved):
            first = next((x for x in owner if x in flips[k]), moved[0])
            # Multiply later generators by this one where needed, so that their conventions concern other variables.
            flips[k + 1 :] = [other ^ flips[k] if first in other else other for other in flips[k + 1 :]]
            action = f"negating {listing((relations.variables[x] for x in moved), 6)}"
            remedy = f"take {relations.variables[first]} > 0"
        else:
            action, remedy = _permutation(relations, symmetry, owner)
        is_reordered = any(j != image for j, (_, image) in symmetry.coordinates.items())
        action += f" (the {'order' if is_reordered else 'sign'} of {hidden})" if hidden else ""
        sensor = _sensor(relations, symmetry)
        sentences.append(
            f"{action} gives the same law; to remove that, {remedy}" + (f", or observe {sensor}" if sensor else "")
        )
    return sentences


def _permutation(relations: Relations, symmetry: Symmetry, owner: Mapping[int, str]) -> tuple[str, str]:
    """What a symmetry that permutes parameters does, and a convention that rules it out."""
    moves = {x: move for x in owner if (move := symmetry.variables.get(x)) and move[1] in owner}
    has_signs = any(sign < 0 for sign, _ in moves.values())
    # Without signs, the cosine and the sine of an angle move together, so the angle's own name says it all.
    name = {x: str(relations.variables[x]) if has_signs else owner[x] for x in moves}
    image = {x: f"-{name[y]}" if sign < 0 else name[y] for x, (sign, y) in moves.items()}
    permuted = [x for x, (_, y) in moves.items() if x != y]
    if not permuted:
        return "permuting the parameters", "fix an order"
    if any(moves[y] != (sign, x) for x, (sign, y) in moves.items()):  # not its own inverse
        cycle = [permuted[0]]
        while (following := moves[cycle[-1]][1]) != cycle[0]:
            cycle.append(following)
        changes = listing(dict.fromkeys(f"{name[x]} by {image[x]}" for x in moves), 6)
        return f"replacing {changes}", "take " + " and ".join(f"|{name[cycle[0]]}| > |{name[x]}|" for x in cycle[1:])
    pairs = [(name[x], image[x]) for x in permuted if x < moves[x][1]]
    action = f"exchanging {listing(dict.fromkeys(f'{a} with {b}' for a, b in pairs), 4)}"
    if negated := [name[x] for x in moves if x not in permuted]:
        action += f" and negating {listing(negated, 4)}"
    return action, "take {} > {}".format(*pairs[0])


def _moved_hidden_labels(relations: Relations, symmetry: Symmetry) -> list[str]:
    found = []
    for k, j in symmetry.coordinates:
        observation = relations.observations[k]
        name, index = observation.coordinates[j]
        structure = observation.model.structure
        if not observation.model.is_start(name):
            found.append(structure.label((name, index % structure.nodes[name].dim)))
    return found


def _sensor(relations: Relations, symmetry: Symmetry) -> str:
    """A node whose observation would remove the symmetry, in words, or "" if there is none.

    It is a node that is not hidden, and that either the symmetry moves, or is unobserved and has a fixed edge from a
    single parent that the symmetry moves.
    """
    for k, observation in enumerate(relations.observations):
        moved = {observation.coordinates[j][0] for experiment, j in symmetry.coordinates if experiment == k}
        for node in observation.model.structure.nodes.values():
            measures_moved_node = len(node.parents) == 1 and all(
                p in moved and not (e.params or e.is_zero) for p, e in node.parents.items()
            )
            if not node.hidden and (node.name in moved or (measures_moved_node and node.name not in observation.names)):
                return node.name
    hidden = _moved_hidden_labels(relations, symmetry)
    return f"an indicator of {hidden[0]} with a known loading" if hidden else ""
