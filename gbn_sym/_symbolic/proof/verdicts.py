"""The verdicts on identifiability."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

YES, NO, UNKNOWN = "locally identifiable", "not identifiable", "unknown"
GLOBAL, SYMMETRIC, AMBIGUOUS = "globally identifiable", "identifiable up to symmetry", "not globally identifiable"
_WEAKEST_FIRST = NO, AMBIGUOUS, UNKNOWN, YES, SYMMETRIC, GLOBAL


class Verdicts(dict[str, str]):
    """A dict with a verdict for each real coordinate. A whole parameter's name gives the verdict on all its entries.

    >>> import gbn_sym as gs
    >>> verdicts = gs.prove_identifiability(gs.models.chain()).parameters
    >>> verdicts["T[0,1]"], verdicts["T"]
    ('locally identifiable', 'locally identifiable')
    """

    def __init__(
        self, verdicts: Mapping[str, str] | None = None, members: Mapping[str, list[str]] | None = None
    ) -> None:
        super().__init__(verdicts or {})
        self._members = members or {}

    def __missing__(self, name: str) -> str:
        return joint_verdict([self[label] for label in self._members[name] if label in self] or [UNKNOWN])


def joint_verdict(verdicts: Iterable[str]) -> str:
    """The verdict on several coordinates together, which is the weakest of their verdicts."""
    return min(verdicts, key=_WEAKEST_FIRST.index, default=YES)
