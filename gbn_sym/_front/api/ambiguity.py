"""The twins of a fit's estimate. They are sought only when first needed, since a proof takes longer than most fits."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gbn_sym._core.errors import listing, no_rounding_warnings
from gbn_sym._core.limits import GAUGE_SECONDS, SECOND_ROOT_COORDINATES, TWIN_SECONDS
from gbn_sym._numeric.likelihood.named import Named
from gbn_sym._symbolic.global_identifiability.global_proof import GlobalProof
from gbn_sym._symbolic.global_identifiability.search import EFFORTS, has_symmetry, prove
from gbn_sym._symbolic.global_identifiability.twin_values import Map
from gbn_sym._symbolic.proof.setting import Setting
from gbn_sym._symbolic.proof.verdicts import AMBIGUOUS

_SPELT_OUT = 3  # symmetries


class Ambiguity:
    def __init__(self, setting: Setting) -> None:
        self._shapes = {name: param.shape for name, param in setting.params.items()}
        self.proof: GlobalProof | None = None
        size = sum(node.dim for structure in setting.structures for node in structure.nodes.values())
        with no_rounding_warnings():
            if size <= SECOND_ROOT_COORDINATES:
                self.proof = prove(setting, None, TWIN_SECONDS, EFFORTS[:1])
            elif has_symmetry(setting, GAUGE_SECONDS):
                self.proof = prove(setting, None, GAUGE_SECONDS, ())

    def twins(self, params: Named, names: Sequence[str]) -> list[Named]:
        """With these names. The proof about a series also has the known values that vary, for which 1 stands in."""
        values = {name: params.get(name, np.ones(shape)) for name, shape in self._shapes.items()}
        found = self.proof.twins(values) if self.proof is not None else []
        return [{name: twin.get(name, params[name]) for name in names} for twin in found]

    def notes(self, has_twins: Callable[[], bool], with_signs: bool) -> list[str]:
        """Without `with_signs`, the symmetries that only negate parameters are left to the note on factors."""
        if self.proof is None:
            return []
        pairs = zip(self.proof.advice, self.proof.symmetries)
        advice = [sentence for sentence, symmetry in pairs if with_signs or not _only_negates(symmetry)]
        notes = [f"the estimate has a twin (see fit.twins): {sentence}" for sentence in advice[:_SPELT_OUT]]
        if len(advice) > _SPELT_OUT:
            notes.append(
                f'there are {len(advice) - _SPELT_OUT} more symmetries, which a proof with scope="global" lists'
            )
        if self.proof.verdict == AMBIGUOUS and has_twins():
            moved = listing(self.proof.symmetries[-1])
            notes.append(f"the estimate has a twin (see fit.twins): other values of {moved} give exactly the same law")
        return notes


def _only_negates(symmetry: Map) -> bool:
    return all(str(-image) == label for label, image in symmetry.items())
