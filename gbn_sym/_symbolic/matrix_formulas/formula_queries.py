"""Conditional moments and log-determinants of whole nodes, as polynomials that are as short as possible.

Most queries have several equivalent formulas. Each candidate is built, in the graph that is cut at the given nodes, and
the shortest whose inverses exist is kept. For example, I(x; y) in the channel y = H x + z can be written as h(y) - h(y
| x), which is logdet(H P H' + R) - logdet R. Writing it as h(x) - h(x | y) needs a Schur complement, so it is longer
and loses.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from gbn_sym._core.inference.conditioning_sets import connected_nodes, correlated_nodes, cut_recursion
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.recursion import Recursion

from .conditioning import BlockFunction, InformationForm, SchurComplement, information_form, schur_complement
from .factoring import length
from .formulas import FormulaBackend
from .polynomial import Polynomial
from .regularity import RankOracle

_DEVIATIONS = ""  # a name that no node has, for the column of given values minus their means
# A candidate is abandoned once its terms are longer than this multiple of the best so far, plus the allowance.
# The margin is wide because terms may still cancel.
_ABANDON_FACTOR, _ABANDON_ALLOWANCE = 10, 100
_LOGDET_LENGTH = 2  # the symbols that "log" and "det" add to a term
Logdets = dict[Polynomial, int]  # a sum of log-determinants: the coefficient of each matrix
Entropies = Sequence[tuple[int, Collection[str], frozenset[str]]]  # a sum of entropies: sign, nodes and given nodes


class _NodeLogdet(NamedTuple):
    """A log-determinant in the conditional entropy of one node."""

    node: str
    matrix: Polynomial
    sign: int
    inverted: Sequence[str]  # the nodes whose joint covariance must be nonsingular
    given: frozenset[str]  # the nodes at which the graph is cut for that covariance


class FormulaQueries:
    """The queries of one network, on nodes by name. It caches a recursion for each set of given nodes."""

    def __init__(self, structure: Structure, backend: FormulaBackend, recursion: Recursion[Polynomial]) -> None:
        self._structure, self._backend = structure, backend
        self._recursion = recursion
        self._cuts: dict[frozenset[str], Recursion[Polynomial]] = {}
        self._terms: dict[tuple[str, frozenset[str]], list[_NodeLogdet]] = {}
        self.ranks = RankOracle(structure)

    def recursion(self, given: frozenset[str]) -> Recursion[Polynomial]:
        """Return the recursion of the graph that is cut at the given nodes."""
        if given not in self._cuts:
            self._cuts[given] = cut_recursion(self._recursion, self._structure, given)
        return self._cuts[given]

    def blocks(self, given: frozenset[str]) -> BlockFunction:
        """Return a function that gives the blocks of K in that graph."""
        recursion, index, size = self.recursion(given), self._structure.index, self._backend.size
        return lambda a, b: recursion.covariance(index[a], index[b]) or self._backend.zeros(size(a), size(b))

    def correlated(self, targets: Collection[str], others: Collection[str], given: frozenset[str]) -> list[str]:
        """Return those of `others` that a chain of nonzero covariances joins to a target in that graph."""
        candidates = connected_nodes(self._structure, targets, others, given)
        found = set(correlated_nodes(targets, candidates, self.blocks(given)))
        return [name for name in candidates if name in found]

    def covariance(self, names: Sequence[str], given: frozenset[str]) -> SchurComplement:
        """Return the conditional covariance of nodes none of which is given."""
        K, relevant = self.blocks(given), self.correlated(names, given, given)
        direct = schur_complement(K, names, names, relevant)
        x = names[0]
        if len(names) == 1 and (measurements := self._information_form(K, x, relevant)):
            woodbury = SchurComplement({(x, x): measurements.posterior(self.ranks.is_noisy([x]))}, [])
            return min(direct, woodbury, key=lambda each: each.length)
        return direct

    def mean_shift(self, name: str, deviations: dict[str, Polynomial]) -> tuple[Polynomial, list[str]]:
        """Return how far the given nodes' deviations move a node's mean, and the nodes whose covariance is inverted."""
        given = frozenset(deviations)
        K, relevant = self.blocks(given), self.correlated([name], given, given)
        zero = self._backend.zeros(self._backend.size(name), self._backend.size(1))

        def extended(a: str, b: str) -> Polynomial:
            return deviations.get(a, zero) if b == _DEVIATIONS else K(a, b)

        blocks, inverted = schur_complement(extended, [name], [_DEVIATIONS], relevant)
        shift = zero - blocks[name, _DEVIATIONS]
        if measurements := self._information_form(K, name, relevant):
            score = sum((measurements.weights[c] @ deviations[c].bracketed() for c in relevant), zero)
            shift = min(shift, measurements.posterior(self.ranks.is_noisy([name])) @ score.bracketed(), key=length)
        return shift, inverted

    def logdet(self, names: Collection[str], given: frozenset[str]) -> Logdets | None:
        """Return logdet K_A|C, written directly or by Bayes' rule as the joint one minus that of C."""
        known = frozenset(self.correlated(names, given, given))
        rest = given - known
        return self._shortest([[(1, names, given)], [(1, {*names, *known}, rest), (-1, known, rest)]])

    def information(self, a: Collection[str], b: Collection[str], given: frozenset[str]) -> Logdets | None:
        """Return logdet K_A|C - logdet K_A|BC, or None if every way to write it has a zero determinant.

        It can be written from either side, or as h(A, C) + h(B, C) - h(A, B, C) - h(C).
        """
        b = [name for name in self.correlated(a, {*b, *given}, given) if name in b]
        a = [name for name in self.correlated(b, {*a, *given}, given) if name in a]
        sides = sorted(((b, a), (a, b)), key=lambda pair: len(pair[0]))
        candidates = [[(1, x, given), (-1, x, given.union(y))] for x, y in sides]
        if set(a).isdisjoint(b):
            known = frozenset(self.correlated([*a, *b], given, given))
            signs: list[tuple[int, list[str]]] = [(1, a), (1, b), (-1, [*a, *b]), (-1, [])]
            candidates.append([(sign, [*known, *names], given - known) for sign, names in signs])
        return self._shortest(candidates)

    def _information_form(self, K: BlockFunction, x: str, relevant: list[str]) -> InformationForm | None:
        """The information form inverts the measurements' noises, so it applies only if each has some."""
        return information_form(K, x, relevant) if self.ranks.is_noisy(relevant) else None

    def _shortest(self, candidates: Iterable[Entropies]) -> Logdets | None:
        """Return the shortest of the candidates whose determinants are all nonzero, or None if there is none."""
        best, best_length = None, float("inf")
        for candidate in candidates:
            terms = self._expanded(candidate, _ABANDON_FACTOR * best_length + _ABANDON_ALLOWANCE)
            logdets = None if terms is None else self._collected(terms)
            if logdets is None:
                continue
            total = sum(length(x) + _LOGDET_LENGTH for x in logdets)
            if total < best_length:
                best, best_length = logdets, total
        return best

    def _expanded(self, entropies: Entropies, max_length: float) -> list[_NodeLogdet] | None:
        """Split a sum of entropies into terms for single nodes. Return None once they exceed this length."""
        terms, total = [], 0.0
        for sign, names, given in entropies:
            for term in self._chain_rule(names, given):
                terms.append(term._replace(sign=sign * term.sign))
                total += length(term.matrix)
                if total > max_length:
                    return None
        return terms

    def _collected(self, terms: list[_NodeLogdet]) -> Logdets | None:
        """Add up like terms, or return None if a determinant that remains is zero.

        Two terms of one node that cancel are dropped even if their matrix is singular.
        """
        by_node, coefficients = Counter[tuple[str, Polynomial]](), Counter[Polynomial]()
        for term in terms:
            by_node[term.node, term.matrix] += term.sign
            coefficients[term.matrix] += term.sign
        for term in terms:
            if not by_node[term.node, term.matrix]:
                continue
            if not term.matrix or not self.ranks.is_nonsingular(term.inverted, term.given):
                return None
        return {x: n for x, n in coefficients.items() if n and x.terms != {(): 1}}

    def _chain_rule(self, names: Collection[str], given: frozenset[str]) -> Iterator[_NodeLogdet]:
        """Yield the terms of a joint entropy: for each node in the graph's order, those given the earlier ones."""
        for name in sorted(names, key=self._structure.index.__getitem__):
            if (name, given) not in self._terms:
                self._terms[name, given] = self._terms_of_node(name, given)
            yield from self._terms[name, given]
            given |= {name}

    def _terms_of_node(self, x: str, given: frozenset[str]) -> list[_NodeLogdet]:
        """Return the log-determinants whose signed sum is that of one node's conditional covariance."""
        if x in given:
            return [_NodeLogdet(x, self._backend.zeros(*[self._backend.size(x)] * 2), 1, [], given)]
        K, relevant = self.blocks(given), self.correlated([x], given, given)
        if measurements := self._information_form(K, x, relevant):
            return [
                _NodeLogdet(x, measurements.prior, 1, [x], given),
                _NodeLogdet(x, measurements.determinant_ratio, -1, [], given),
            ]
        blocks, inverted = schur_complement(K, [x], [x], relevant)
        return [_NodeLogdet(x, blocks[x, x], 1, [*inverted, x], given)]
