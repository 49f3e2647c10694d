"""What follows the library in an export: definitions, the theorem and its proof."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .network_text import NetworkText


class VerdictText(NamedTuple):
    nets: Sequence[NetworkText]
    definitions: Sequence[str]  # of the question
    statement: str
    lemma: str  # with its module, which is all of the library that the proof needs
    arguments: Sequence[str]
    notes: Sequence[str] = ()

    @property
    def module(self) -> str:
        return self.lemma.partition(".")[0]
