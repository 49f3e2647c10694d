"""What `gbn-sym compare` finds out about two models, as text and as JSON values."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from gbn_sym._core.errors import ModelError
from gbn_sym._core.utilities.text_tables import number, table
from gbn_sym._core.utilities.type_aliases import Json
from gbn_sym._symbolic.nesting.result import NestingProof

from ..api.comparison import Comparison, compare
from ..api.fit_result import Fit
from ..api.nesting import prove_equivalence, prove_nesting
from ..api.network import Network
from .json_values import fit_values, proof_values

_NESTED, _NOT_NESTED = "algebraically nested", "not nested"


class TwoModels:
    """The proofs of nesting in both directions, and any fits. Each model is a list of its groups.

    Attributes:
        nestings: The proofs that the first model is nested in the second, and the second in the first.
        proof: The one that says most: of equivalence, or else of a nesting that holds, or else of one that fails.
    """

    def __init__(
        self,
        names: Sequence[str],
        models: Sequence[Sequence[Network]],
        fits: Sequence[Fit],
        observed: Sequence[str] | None,
        timeout: float,
    ) -> None:
        self._names, self._fits = names, fits
        a, b = models
        self.nestings = [prove_nesting(*pair, observed, timeout=timeout) for pair in ((a, b), (b, a))]
        self._verdicts = [proof.verdict for proof in self.nestings]
        self.proof = min(self.nestings, key=lambda proof: (_NESTED, _NOT_NESTED, "unknown").index(proof.verdict))
        if self._verdicts == [_NESTED, _NESTED]:
            equivalence = prove_equivalence(a, b, observed, timeout=timeout)
            self.proof = self.proof if equivalence.certificate is None else equivalence

    @property
    def answer(self) -> str:
        a, b = self._names
        if self._verdicts == [_NESTED, _NESTED]:
            return f"{a} and {b} are algebraically equivalent, so no equality constraint can tell them apart."
        if _NESTED in self._verdicts:
            inner, outer = (a, b) if self._verdicts[0] == _NESTED else (b, a)
            converse = ", and not conversely" if _NOT_NESTED in self._verdicts else "; the converse is unknown"
            return f"{inner} is algebraically nested in {outer}{converse}."
        if self._verdicts == [_NOT_NESTED, _NOT_NESTED]:
            return f"Neither of {a} and {b} is nested in the other."
        return "It is not known whether one model is nested in the other."

    @cached_property
    def _test(self) -> Comparison | str:
        """The likelihood-ratio test, or why there is none."""
        try:
            return compare(*self._fits)
        except ModelError as error:
            return str(error)

    def text(self) -> str:
        sections = {"Answer": self.answer}
        for proof, (inner, outer) in zip(self.nestings, (self._names, self._names[::-1])):
            sections[f"Is {inner} (inner) nested in {outer} (outer)?"] = proof.summary()
        if self._fits:
            sections["The fits"] = "\n".join([self._fit_table(), self._test_line(), *self._notes()])
        return "\n\n".join(f"{title}\n  " + body.replace("\n", "\n  ") for title, body in sections.items())

    def _fit_table(self) -> str:
        rows = [
            (name, *(number(x, 3) for x in (fit.loglik, fit.aic, fit.bic, fit.chisq)), str(fit.df))
            for name, fit in zip(self._names, self._fits)
        ]
        return table(("model", "log-likelihood", "AIC", "BIC", "chi-square", "df"), rows)

    def _test_line(self) -> str:
        if isinstance(test := self._test, str):
            return f"There is no test: {test}."
        scaled = "scaled " if self._fits[0].robust else ""
        value = f"{test.chisq:.3f} on {test.df} df (p = {number(test.pvalue, 3)})"
        return f"The {scaled}difference of the chi-squares is {value}."

    def _notes(self) -> list[str]:
        return [f"Note on {name}: {note}." for name, fit in zip(self._names, self._fits) for note in fit.notes]

    def values(self, warned: Sequence[str]) -> dict[str, Json]:
        test = self._test if self._fits else None
        return {
            "answer": self.answer,
            "models": list(self._names),
            "first_in_second": _nesting_values(self.nestings[0]),
            "second_in_first": _nesting_values(self.nestings[1]),
            "fits": [fit_values(fit, warned) for fit in self._fits] or None,
            "test": test._asdict() if isinstance(test, Comparison) else None,
            "no_test": test if isinstance(test, str) else None,
        }


def _nesting_values(proof: NestingProof) -> dict[str, Json]:
    images = proof.parameter_map
    return proof_values(proof) | {
        "separating": None if proof.separating is None else proof.separating.summary(),
        "parameter_map": None if images is None else {name: str(x) for name, x in images.items()},
    }
