"""The verdicts that a search's findings support, as the prover derives them."""

from __future__ import annotations

from collections.abc import Sequence

from gbn_sym._core.errors import listing

from ..proof.verdicts import AMBIGUOUS, GLOBAL, NO, SYMMETRIC, YES, joint_verdict
from .exploration import Exploration


class Judgement:
    def __init__(self, found: Exploration) -> None:
        self._found, self._relations, self._claim = found, found.relations, found.local.claim
        self._solved = set(found.best.solved)
        self.parameters = {label: self._on_coordinate(label) for label in self._claim["parameters"]}
        verdicts = [*map(self._on_target, range(len(found.targets)))] or [*self.parameters.values()] or [GLOBAL]
        self.verdict = NO if self._claim["verdict"] == NO else joint_verdict(verdicts)
        self.reason = self._reason()

    @property
    def settled(self) -> tuple[list[str], list[int]]:
        """The coordinates and the targets that have formulas."""
        local, found = self._claim["parameters"], self._found
        labels = [label for label in found.labels if self._is_solved(self._relations.of_label(label), local[label])]
        return labels, found.targets if self._is_solved(found.targets, self._claim["verdict"]) else []

    def _reason(self) -> str:
        """Why what is locally identifiable has no stronger verdict."""
        still, target = [label for label in self._found.labels if self.parameters[label] == YES], self._claim["target"]
        if self.verdict != YES and (target or not still):
            return ""
        subject = "the global question" if target else f"the global question for {listing(still, 4)}"
        if self._is_changed_by_symmetry(still):
            names = "it" if target else listing(still, 4)
            subject = f"the symmetries give twins; whether any further twin changes {names}"
        return f"{subject} is open: {self._found.obstacle or 'no formula was found'}"

    def _is_changed_by_symmetry(self, labels: Sequence[str]) -> bool:
        """Whether one is proved to change the target, or without a target any of these coordinates."""
        relations, symmetries = self._relations, self._found.symmetries
        if not self._claim["target"]:
            return any(x in g.variables for g in symmetries for label in labels for x in relations.of_label(label))
        ratios = [] if relations.beside else [[*map(relations.polynomial, ratio)] for ratio in relations.targets]
        return any(g.changes(relations, *ratio) for g in symmetries for ratio in ratios)

    def _is_solved(self, variables: Sequence[int], local: str) -> bool:
        """What was solved after a gauge was fixed counts only if no gauge moves it."""
        return all(x in self._solved and (local == YES or not self._found.best.follows(x, "free")) for x in variables)

    def _on_coordinate(self, label: str) -> str:
        variables = self._relations.of_label(label)
        is_changed = any(x in symmetry.variables for symmetry in self._found.symmetries for x in variables)
        is_moved = self._found.twin is not None and label in self._found.twin.evidence["map"]
        return self._on(variables, self._claim["parameters"][label], is_changed, is_moved)

    def _on_target(self, n: int) -> str:
        found, relations, local = self._found, self._relations, self._claim["verdict"]
        if relations.beside:
            return GLOBAL if all(self.parameters.get(label) == GLOBAL for label in relations.beside) else local
        top, bottom = map(relations.polynomial, relations.targets[n])
        is_changed = any(symmetry.changes(relations, top, bottom) for symmetry in found.symmetries)
        is_moved = found.twin is not None and found.twin.moves(self._claim["target"], n)
        return self._on([found.targets[n]], local, is_changed, is_moved)

    def _on(self, variables: list[int], local: str, is_changed: bool, is_moved: bool | None) -> str:
        """The flags say whether a symmetry changes it, and whether the twin does, if that is known."""
        if self._is_solved(variables, local):
            if not any(self._found.best.follows(x, "branch") for x in variables):
                return SYMMETRIC if is_changed else GLOBAL
            if not is_changed and is_moved is False:
                return GLOBAL
        return AMBIGUOUS if is_moved and local != NO else local
