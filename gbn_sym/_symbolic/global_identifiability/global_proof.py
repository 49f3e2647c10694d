"""The result of a proof about global identifiability."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import sympy
from numpy.typing import ArrayLike

from gbn_sym._core.errors import ModelError, listing, suggest
from gbn_sym._core.expressions.param import Coordinates, ParamValues, by_name
from gbn_sym._core.model.structure import shared_params
from gbn_sym._core.utilities.labelled import DataTable
from gbn_sym._numeric.parametrisation.values import NUMERIC

from ..local_identifiability.identifiability_proof import IdentifiabilityProof
from ..proof.proof import Theorem
from ..proof.verdicts import AMBIGUOUS, GLOBAL, NO, SYMMETRIC, YES
from .formulas import FormulaSet
from .given_moments import moments_of
from .identities import Step, step_identities
from .solutions import ParameterMap, admissible_solution, images, symmetry_map, twin_map

_MAX_SHOWN_CHARACTERS = 400  # characters of a formula that a summary still shows
Given: TypeAlias = "ArrayLike | DataTable"


class Findings(NamedTuple):
    """What the search found besides the certificate: formulas, the steps of the recursion behind them, and advice."""

    formula_set: FormulaSet | None = None
    steps: Sequence[Step] = ()
    advice: Sequence[str] = ()


class GlobalProof(IdentifiabilityProof):
    """What `scope="global"` returns: a `gs.IdentifiabilityProof` with formulas, symmetries and twins.

    Attributes:
        verdict: "globally identifiable", "identifiable up to symmetry", "not globally identifiable",
            "not identifiable"; or where the global question is open, "locally identifiable" or "unknown".
        parameters: one of those for each coordinate.
        advice: what each symmetry does, and how to remove it, as sentences.

    >>> import gbn_sym as gs
    >>> proof = gs.prove_identifiability(gs.parse_model("dag { z -> x -> y; x <-> y }"), scope="global")
    >>> proof.verdict, proof.formulas["y~x"]
    ('globally identifiable', Cov(z, y)/Cov(z, x))
    """

    def __init__(
        self, theorem: Theorem | None, unknown: str, members: Mapping[str, list[str]], findings: Findings
    ) -> None:
        super().__init__(theorem, unknown, members)
        self._findings = findings
        self._params = list(shared_params(theorem.structures).values()) if theorem else []
        self.advice: list[str] = list(findings.advice)

    @cached_property
    def _coordinates(self) -> Coordinates:
        return Coordinates(self._params)

    @property
    def formulas(self) -> dict[str, sympy.Expr]:
        """For each coordinate that is determined, a formula in the observed moments and in the earlier entries.

        A long shared quantity has an entry of its own, `_1`, `_2`, ...; an effect is `x->y`, and a function `function`.
        """
        return dict(self._findings.formula_set.shown[0]) if self._findings.formula_set else {}

    @property
    def conditions(self) -> dict[str, sympy.Basic]:
        """For each of `formulas`, what must not be zero. The earlier ones' conditions must hold too."""
        return dict(self._findings.formula_set.shown[1]) if self._findings.formula_set else {}

    @cached_property
    def symmetries(self) -> list[ParameterMap]:
        """Maps that leave the law as it is, each as {coordinate: its new value}: signs, swaps, and a second root."""
        return [*self._signs_and_swaps, *self._twin_maps]

    @cached_property
    def _signs_and_swaps(self) -> list[ParameterMap]:
        claimed = self.claim.get("symmetries", []) if self.claim else []
        return [found for each in claimed if (found := symmetry_map(each, self._coordinates.labels))]

    @cached_property
    def _twin_maps(self) -> list[ParameterMap]:
        return [twin_map(twin, self._coordinates.labels) for twin in self._evidence.get("twins", [])]

    def twins(self, params: ParamValues | None = None) -> list[dict[str, np.ndarray]]:
        """The other admissible values that are proved to give the same law.

        Args:
            params: A value for each parameter that does not carry one.

        Returns:
            A dict for each twin, in the shapes of `params`. A gauge's continuum of values is not listed.

        >>> import gbn_sym as gs
        >>> proof = gs.prove_identifiability(gs.models.arma(0, 1), steps=3, scope="global")
        >>> proof.twins({"ma1": 0.5, "sigma2": 4})
        [{'ma1': 2.0, 'sigma2': 1.0}]
        """
        if self._theorem is None:
            return []
        given, coordinates, structures = by_name(params), self._coordinates, self._theorem.structures
        left_over = {name for structure in structures for name in (*structure.derived, *structure.retired)}
        left_over.update(f"{name}~1" for structure in structures for name in structure.nodes)
        if unknown := [name for name in given if name not in coordinates.params and name not in left_over]:
            raise ModelError(f"unknown parameter {unknown[0]!r}{suggest(unknown[0], coordinates.params)}")
        values = {p.name: given.get(p.name, p.value) for p in self._params}
        if absent := [name for name, value in values.items() if value is None]:
            raise ModelError(f"twins need a value for {listing(absent)}")
        theta = coordinates.pack({p.name: NUMERIC.parameter(p, values[p.name]) for p in self._params})
        intercepts = {name: x for name, x in given.items() if name not in values and name.endswith("~1")}
        found = images(structures, coordinates, self.symmetries, theta)
        return [cast("dict[str, np.ndarray]", coordinates.unpack(point) | intercepts) for point in found]

    def solve(self, cov: Given | Sequence[Given], mean: Given | Sequence[Given] | None = None) -> dict[str, np.ndarray]:
        """Evaluate the formulas, and return a solution that is admissible.

        Args:
            cov: The covariance of the observed nodes, in the order of `law.cov(net.observed)` or of `observed=`. With
                inputs, as the claim lists them all. Labels, if it has any, decide. For several experiments, a list.
            mean: Their means, which are needed if the claim is about means too.

        Returns:
            The determined parameters by name, with NaN for any entry that is not, and the effect or function that was
            asked about. Of several values that give the same law, it gives one. It warns if they differ by more than
            signs and swaps, and `twins` lists the others.

        Raises:
            SingularError: if one of `conditions` fails, or holds only by rounding.
            DataError: if no solution is admissible, as when a variance comes out negative. If an effect or a function
                was asked about and has just one value, that alone is returned instead, with a warning.

        >>> import gbn_sym as gs
        >>> proof = gs.prove_identifiability(gs.parse_model("dag { x -> y }"), scope="global")
        >>> proof.solve([[2, 1], [1, 3]])["y~x"]
        0.5
        """
        formula_set, theorem = self._findings.formula_set, self._theorem
        if not (formula_set and formula_set.results and theorem):
            raise ModelError(f"there are no formulas, since the verdict is {self.verdict!r}")
        given = moments_of(theorem, cov, mean)
        coordinates = self._coordinates
        found = admissible_solution(
            formula_set,
            lambda k, a, b: given[k].moment(a, b),
            theorem.structures,
            coordinates,
            self._signs_and_swaps,
            self._twin_maps,
        )
        values = coordinates.unpack(np.array([found.get(label, np.nan) for label in coordinates.labels]))
        values = {p.name: values[p.name] for p in self._params if not found.keys().isdisjoint(p.labels)}
        return cast(
            "dict[str, np.ndarray]", values | {name: x for name, x in found.items() if name not in coordinates.position}
        )

    def _identities(self, theorem: Theorem) -> list[sympy.Eq]:
        """The identities of the local verdict, then those that the formulas and any twin rest on."""
        more = step_identities(theorem, self._findings.steps) if "steps" in self._evidence else []
        return list(dict.fromkeys(super()._identities(theorem) + more))

    def summary(self, most: int = 4) -> str:
        """The claim in words, what is ambiguous and how to remove it, and at most `most` gauges and formulas."""
        lines = [super().summary(most)]
        if self.verdict in (GLOBAL, SYMMETRIC, AMBIGUOUS) and self.claim and self.claim["local"] == YES:
            subject = "It is" if self.claim["target"] else "They are"
            lines.append(f"{subject} locally identifiable{'' if self.verdict == AMBIGUOUS else ' too'}.")
        groups = {
            v: [label for label, own in self.parameters.items() if own == v] for v in (GLOBAL, SYMMETRIC, AMBIGUOUS)
        }
        if len(set(self.parameters.values())) > 1:
            lines += [f"{verdict.capitalize()}: {listing(labels)}" for verdict, labels in groups.items() if labels]
        if self.verdict != NO or groups[SYMMETRIC] or groups[AMBIGUOUS]:
            lines += [f"Symmetry: {sentence}." for sentence in self.advice[:most]]
            if len(self.advice) > most:
                lines.append(f"... and {len(self.advice) - most} more symmetries")
        if groups[AMBIGUOUS] and self.symmetries:
            twin = self.symmetries[-1]
            changes = listing((f"{label} -> {_brief(x)}" for label, x in twin.items()), most)
            lines.append(f"Twin: {changes} gives the same law, where that is admissible.")
        return "\n".join(lines + self._formula_lines(most))

    def _formula_lines(self, most: int) -> list[str]:
        if not ((formula_set := self._findings.formula_set) and formula_set.results):
            return []
        formulas = self.formulas
        names = _with_dependencies(formula_set.targets or [*formula_set.results][:most], formulas)[-2 * most :]
        lines = [f"{name} = {_brief(formulas[name])}" for name in names]
        return [*lines, f"... of {len(formulas)} formulas in all"] if len(names) < len(formulas) else lines


def _brief(formula: sympy.Expr) -> str:
    text = str(formula) if sympy.count_ops(formula) < _MAX_SHOWN_CHARACTERS else ""
    return text if 0 < len(text) <= _MAX_SHOWN_CHARACTERS else "(a long formula)"


def _with_dependencies(names: list[str], formulas: dict[str, sympy.Expr]) -> list[str]:
    """These names and the earlier ones that their formulas use, in order."""
    wanted = set(names)
    for name in reversed(formulas):
        if name in wanted:
            wanted.update(x.name for x in formulas[name].free_symbols)
    return [name for name in formulas if name in wanted]
