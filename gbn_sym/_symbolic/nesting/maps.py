"""Maps that give the outer model's parameters as functions of the inner model's, and keep every moment.

There are two sources. Where the models have the same nodes, each entry of the outer equations is set equal to the
inner one. Otherwise the inner model's moments are put into the formulas that identify the outer parameters.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress

from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed, spend
from ..proof.equations import Equations, Vector
from ..rings.rational_function import FunctionField, RationalFunction
from ..rings.scalars import PointValues
from .compared_model import ComparedModel

Images = dict[str, RationalFunction]


class MapSearch:
    """The search for a map from one model to another. Each method returns evidence for the checker, or None."""

    def __init__(self, inner: ComparedModel, outer: ComparedModel) -> None:
        self._inner, self._outer = inner, outer
        self._constants = {name for model in outer.moments.models for name in model.constants}
        self._field = FunctionField(_variables(inner) | self._constants)
        self._equations = [each.equations(self._field) for each in inner.moments.observations]
        self._wanted = sorted(_variables(outer) - self._constants)

    def by_substitution(self) -> dict[str, Json] | None:
        """Solve each entry that is linear in its one unknown parameter. Other parameters take their namesakes."""
        field, images = FunctionField(_variables(self._outer)), Images()
        for inner, observation in zip(self._equations, self._outer.moments.observations):
            for general, special in _entries(observation.equations(field), inner):
                if general is None or not general.bottom.is_constant() or general.top.total_degree() != 1:
                    continue
                terms = dict(field.context.terms(general.top / general.bottom))
                if len(unknown := [m for m in terms if m and m[0] not in images]) == 1:
                    known = (
                        self._field.of(c) * (images[m[0]] if m else 1) for m, c in terms.items() if m != unknown[0]
                    )
                    rest = sum(known, self._field.of(0))
                    images[unknown[0][0]] = ((special or self._field.of(0)) - rest) / self._field.of(terms[unknown[0]])
        return self._verified(images, by_entries=True)

    def by_formulas(self, seconds: float) -> dict[str, Json] | None:
        from .formula_values import formula_values  # which loads SymPy

        def moment(k: int, a: tuple[str, int], b: tuple[str, int] | None) -> RationalFunction:
            index = self._equations[k].index
            return self._equations[k].moment(index[a], None if b is None else index[b]) or self._field.of(0)

        with suppress(AttemptFailed):
            images = formula_values(self._outer.scheme, self._field, moment, seconds)
            return self._verified(images, by_entries=False)
        return None

    def _verified(self, found: Images, by_entries: bool) -> dict[str, Json] | None:
        """The evidence for these images, if they give the inner model's equations or, failing `by_entries`, moments."""
        images = {name: found[name] if name in found else self._default(name) for name in self._wanted}
        ring = PointValues(self._field.scalar, lambda name: images[name] if name in images else self._default(name))
        with suppress(AttemptFailed):  # a denominator of the outer model is zero at the image
            for inner, observation in zip(self._equations, self._outer.moments.observations):
                image = observation.equations(ring)
                if by_entries and not inner.index.keys() <= image.index.keys():
                    return None
                pairs = _entries(image, inner) if by_entries else _moments(image, inner, observation.moments())
                if not all(a == b if a and b else not a and not b for a, b in pairs):
                    return None
            return self._written(images)
        return None

    def _default(self, name: str) -> RationalFunction:
        """The image of a variable that nothing determines: its namesake, or else a harmless number."""
        if name in self._field.names:
            return self._field.variable(name)
        return self._field.of(0 if name.startswith("sin(") else 1)

    def _written(self, images: Mapping[str, RationalFunction]) -> dict[str, Json]:
        field, denominators, written = self._field, [], {}
        for name, x in images.items():
            factors, top = [f"#s{k + 1}" for k in sorted(x.roots)], x.top
            if x.bottom.is_constant():
                top = top / x.bottom
            else:
                if x.bottom not in denominators:
                    denominators.append(x.bottom)
                factors.append(f"#d{denominators.index(x.bottom) + 1}")
            written[name] = field.write(top, factors)
        has_roots = any(x.roots for x in images.values())
        return {
            "route": "map",
            "inner": self._inner.evidence,
            "outer": self._outer.evidence,
            "map": written,
            "denominators": list(map(field.write, denominators)),
            "radicands": list(map(field.write, field.radicands if has_roots else [])),
        }


def _variables(compared: ComparedModel) -> set[str]:
    """The variables that have a value at a point: the coordinates or what stands for them, and the constants."""
    found = set()
    for model in compared.moments.models:
        found |= {model.substitutions.get(label, label) for label in model.labels if label not in model.angles}
        found |= {f"{f}({angle})" for angle in model.angles for f in ("cos", "sin")} | model.constants
    return found


_Pair = tuple[RationalFunction | None, RationalFunction | None]


def _entries(outer: Equations, inner: Equations) -> Iterator[_Pair]:
    """The entries of the equations of the coordinates that both models have, side by side. None stands for zero."""

    def by_coordinate(row: Vector, equations: Equations) -> dict[tuple[str, int], RationalFunction]:
        return {equations.coordinates[i]: x for i, x in row.items()}

    for coordinate, k in inner.index.items():
        if (j := outer.index.get(coordinate)) is None:
            continue
        noise = {i: x for i, x in outer.noise[j].items() if outer.coordinates[i] in inner.index}
        for general, special in ((outer.edges[j], inner.edges[k]), (noise, inner.noise[k])):
            a, b = by_coordinate(general, outer), by_coordinate(special, inner)
            spend(len(a) + len(b))
            yield from ((a.get(other), b.get(other)) for other in a | b)
        yield outer.offsets.get(j), inner.offsets.get(k)


def _moments(outer: Equations, inner: Equations, moments: Iterator[tuple[int, int | None]]) -> Iterator[_Pair]:
    for i, j in moments:
        a, b = inner.index[outer.coordinates[i]], None if j is None else inner.index[outer.coordinates[j]]
        yield outer.moment(i, j), inner.moment(a, b)
