"""The commonest kind of nesting: one model is the other with some parameters fixed or tied."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..expressions.expr import Expr
from ..expressions.param import Param
from .structure import Structure


def is_restriction(inner: Sequence[Structure], outer: Sequence[Structure], offsets: bool) -> bool:
    """Whether replacing the outer experiments' parameters by expressions gives the inner ones.

    Offsets count only if asked. The models are compared term by term, with no algebra. So False says nothing about
    whether they are nested.
    """
    images: dict[str, bytes | None] = {}  # for each outer parameter, the key of its image; None for zero

    def matches(general: Expr | None, special: Expr | None) -> bool:
        key = None if special is None or special.is_zero else special.key
        if isinstance(general, Param):
            is_of_its_kind = general.kind != "diagonal" or key is None or getattr(special, "kind", "") == "diagonal"
            return is_of_its_kind and images.setdefault(general.name, key) == key
        if general is None or general.is_zero:
            return key is None
        return general.key == key and all(images.setdefault(p.name, p.key) == p.key for p in general.params)

    return len(inner) == len(outer) and all(
        _have_same_nodes(a, b) and all(matches(*pair) for pair in _terms(b, a, offsets)) for a, b in zip(inner, outer)
    )


def _have_same_nodes(a: Structure, b: Structure) -> bool:
    first, second = ({node.name: (node.dim, node.known) for node in each.nodes.values()} for each in (a, b))
    return first == second and a.complex == b.complex


def _terms(a: Structure, b: Structure, offsets: bool) -> Iterator[tuple[Expr | None, Expr | None]]:
    """Each edge, noise, offset and correlation of either network, beside the same of the other."""
    for name, node in a.nodes.items():
        other = b.nodes[name]
        yield node.noise, other.noise
        if offsets:
            yield node.offset, other.offset
        yield from ((node.parents.get(parent), other.parents.get(parent)) for parent in node.parents | other.parents)
    first, second = (_correlations(each) for each in (a, b))
    yield from ((first.get(pair), second.get(pair)) for pair in first | second)


def _correlations(structure: Structure) -> dict[tuple[str, ...], Expr]:
    """The correlations, where a real number has the same key in either order of its two nodes."""
    return {
        tuple(sorted(pair)) if block.size == (1, 1) and not structure.complex else pair: block
        for pair, block in structure.correlations.items()
    }
