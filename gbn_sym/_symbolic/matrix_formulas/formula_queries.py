"""Conditional moments and log-determinants as short polynomials, for whole nodes by name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from gbn_sym._core.inference.conditioning_sets import cut, linked, reached
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.recursion import Recursion

from .conditioning import Blocks, Remainder, Sensors, remainder, sensors_of
from .formulas import Formulas
from .nesting import length
from .polynomial import Polynomial
from .regularity import Regularity

_SURPRISE = ""  # no node's name: the column of the given values less their means
Logdets = dict[Polynomial, int]  # a sum of log-determinants, each with its multiple


class _NodeLogdet(NamedTuple):
    """A log-determinant in the conditional entropy of one node."""

    node: str
    matrix: Polynomial
    sign: int
    regular: Sequence[str]  # the nodes whose joint covariance must be nonsingular,
    given: frozenset[str]  # in the graph that is cut at these


class FormulaQueries:
    def __init__(self, structure: Structure, backend: Formulas) -> None:
        self._structure, self._backend = structure, backend
        self._whole = Recursion.of(structure, backend, backend.local)
        self._cuts: dict[frozenset[str], Recursion[Polynomial]] = {}
        self._terms: dict[tuple[str, frozenset[str]], list[_NodeLogdet]] = {}
        self.regularity = Regularity(structure)

    def recursion(self, given: frozenset[str]) -> Recursion[Polynomial]:
        if given not in self._cuts:
            self._cuts[given] = cut(self._whole, self._structure, given)
        return self._cuts[given]

    def blocks(self, given: frozenset[str]) -> Blocks:
        """K in the graph that is cut at the given nodes."""
        recursion, index, size = self.recursion(given), self._structure.index, self._backend.size
        return lambda a, b: recursion.covariance(index[a], index[b]) or self._backend.zeros(size(a), size(b))

    def linked(self, targets: Collection[str], others: Collection[str], given: frozenset[str]) -> list[str]:
        """Those of `others` that the targets reach through covariances that do not cancel."""
        candidates = linked(self._structure, targets, others, given)
        found = set(reached(targets, candidates, self.blocks(given)))
        return [name for name in candidates if name in found]

    def covariance(self, names: Sequence[str], given: frozenset[str]) -> Remainder:
        """Of nodes that are not given."""
        K, relevant = self.blocks(given), self.linked(names, given, given)
        found = remainder(K, names, names, relevant)
        x = names[0]
        if len(names) == 1 and (sensors := self._sensors(K, x, relevant)):
            other = Remainder({(x, x): sensors.posterior(self.regularity.is_noisy([x]))}, [])
            return min(found, other, key=lambda each: each.length)
        return found

    def shift(self, name: str, surprises: dict[str, Polynomial]) -> tuple[Polynomial, list[str]]:
        """How far the given nodes' surprises move a mean, and the nodes whose covariance that inverts."""
        given = frozenset(surprises)
        K, relevant = self.blocks(given), self.linked([name], given, given)
        zero = self._backend.zeros(self._backend.size(name), self._backend.size(1))

        def extended(a: str, b: str) -> Polynomial:
            return surprises.get(a, zero) if b == _SURPRISE else K(a, b)

        blocks, inverted = remainder(extended, [name], [_SURPRISE], relevant)
        found = zero - blocks[name, _SURPRISE]
        if sensors := self._sensors(K, name, relevant):
            pull = sum((sensors.weights[c] @ surprises[c].bracketed() for c in relevant), zero)
            found = min(found, sensors.posterior(self.regularity.is_noisy([name])) @ pull.bracketed(), key=length)
        return found, inverted

    def logdet(self, names: Collection[str], given: frozenset[str]) -> Logdets | None:
        """Directly, or by Bayes' rule as that of all the nodes less that of the given ones."""
        known = frozenset(self.linked(names, given, given))
        rest = given - known
        return self._shortest([[(1, names, given)], [(1, {*names, *known}, rest), (-1, known, rest)]])

    def information(self, a: Collection[str], b: Collection[str], given: frozenset[str]) -> Logdets | None:
        """From either side, or from joint laws in the graph's order. None if no way has its determinants."""
        b = [name for name in self.linked(a, {*b, *given}, given) if name in b]
        a = [name for name in self.linked(b, {*a, *given}, given) if name in a]
        sides = sorted(((b, a), (a, b)), key=lambda pair: len(pair[0]))
        ways = [[(1, x, given), (-1, x, given.union(y))] for x, y in sides]
        if set(a).isdisjoint(b):
            known = frozenset(self.linked([*a, *b], given, given))
            signs: list[tuple[int, list[str]]] = [(1, a), (1, b), (-1, [*a, *b]), (-1, [])]
            ways.append([(sign, [*known, *names], given - known) for sign, names in signs])
        return self._shortest(ways)

    def _sensors(self, K: Blocks, x: str, relevant: list[str]) -> Sensors | None:
        """The information form inverts the sensors' noises, so each must have some."""
        return sensors_of(K, x, relevant) if self.regularity.is_noisy(relevant) else None

    def _shortest(self, ways: Iterable[Sequence[tuple[int, Collection[str], frozenset[str]]]]) -> Logdets | None:
        """Each way is a sum of joint conditional log-determinants. One that grows far past the best is dropped."""
        best, least = None, float("inf")
        for way in ways:
            terms, spent = [], 0.0
            for sign, term in ((sign, term) for sign, names, given in way for term in self._chain(names, given)):
                terms.append(term._replace(sign=sign * term.sign))
                if (spent := spent + length(term.matrix)) > 10 * least + 100:
                    break
            else:
                found = self._collected(terms)
                if found is not None and (total := sum(length(x) + 2 for x in found)) < least:
                    best, least = found, total
        return best

    def _collected(self, terms: list[_NodeLogdet]) -> Logdets | None:
        """A node whose conditional covariance is the same in two terms has no part, even if that is singular."""
        by_node, found = Counter[tuple[str, Polynomial]](), Counter[Polynomial]()
        for term in terms:
            by_node[term.node, term.matrix] += term.sign
            found[term.matrix] += term.sign
        for term in (term for term in terms if by_node[term.node, term.matrix]):
            if not term.matrix or not self.regularity.is_regular(term.regular, term.given):
                return None
        return {x: n for x, n in found.items() if n and x.terms != {(): 1}}

    def _chain(self, names: Collection[str], given: frozenset[str]) -> Iterator[_NodeLogdet]:
        for name in sorted(names, key=self._structure.index.__getitem__):
            if (name, given) not in self._terms:
                self._terms[name, given] = self._own_terms(name, given)
            yield from self._terms[name, given]
            given |= {name}

    def _own_terms(self, x: str, given: frozenset[str]) -> list[_NodeLogdet]:
        if x in given:
            return [_NodeLogdet(x, self._backend.zeros(*[self._backend.size(x)] * 2), 1, [], given)]
        K, relevant = self.blocks(given), self.linked([x], given, given)
        if sensors := self._sensors(K, x, relevant):
            return [_NodeLogdet(x, sensors.prior, 1, [x], given), _NodeLogdet(x, sensors.growth, -1, [], given)]
        blocks, inverted = remainder(K, [x], [x], relevant)
        return [_NodeLogdet(x, blocks[x, x], 1, [*inverted, x], given)]
