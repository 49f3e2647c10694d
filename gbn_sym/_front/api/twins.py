"""The twins of an estimate: other parameter values that give exactly the same law.

For example, negating all the loadings of a factor with unit variance gives a twin. Twins come from a proof of global
identifiability. That takes longer than most fits, so it is run only when `fit.twins` is read, and in an analysis.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gbn_sym._core.errors import listing, no_rounding_warnings
from gbn_sym._core.limits import GAUGE_SECONDS, SECOND_ROOT_COORDINATES, TWIN_SECONDS
from gbn_sym._numeric.fit.twins.notes import HAS_TWIN
from gbn_sym._numeric.likelihood.likelihood import ValuesByName
from gbn_sym._symbolic.global_identifiability.global_proof import GlobalProof
from gbn_sym._symbolic.global_identifiability.search import EFFORTS, has_symmetry, prove
from gbn_sym._symbolic.global_identifiability.solutions import ParameterMap
from gbn_sym._symbolic.proof.observation import ObservationScheme
from gbn_sym._symbolic.proof.verdicts import AMBIGUOUS

_LISTED_SYMMETRIES = 3  # Any further symmetries are only counted, to keep the notes short.


class TwinSearch:
    """A short attempt at a global proof, and the twins and notes that follow from it.

    A small model is searched for any second solution, and a larger one only for sign changes and swaps.
    """

    def __init__(self, setting: ObservationScheme) -> None:
        self._shapes = {name: param.shape for name, param in setting.params.items()}
        self.proof: GlobalProof | None = None
        size = sum(node.dim for structure in setting.structures for node in structure.nodes.values())
        with no_rounding_warnings():
            if size <= SECOND_ROOT_COORDINATES:
                self.proof = prove(setting, None, TWIN_SECONDS, EFFORTS[:1])
            elif has_symmetry(setting, GAUGE_SECONDS):
                self.proof = prove(setting, None, GAUGE_SECONDS, ())

    def twins(self, params: ValuesByName, names: Sequence[str]) -> list[ValuesByName]:
        """Return the twins of `params`, each with the parameters in `names`.

        The proof about a series also has symbols for the known values that vary in time. These are set to 1.
        """
        values = {name: params.get(name, np.ones(shape)) for name, shape in self._shapes.items()}
        found = self.proof.twins(values) if self.proof is not None else []
        return [{name: twin.get(name, params[name]) for name in names} for twin in found]

    def notes(self, has_twins: Callable[[], bool], with_signs: bool) -> list[str]:
        """Describe the twins in sentences.

        If `with_signs` is false, symmetries that only negate parameters are left out, since the note on the signs of
        factors covers them.
        """
        if self.proof is None:
            return []
        pairs = zip(self.proof.advice, self.proof.symmetries)
        advice = [sentence for sentence, symmetry in pairs if with_signs or not _only_negates(symmetry)]
        notes = [f"{HAS_TWIN}: {sentence}" for sentence in advice[:_LISTED_SYMMETRIES]]
        if len(advice) > _LISTED_SYMMETRIES:
            notes.append(
                f'there are {len(advice) - _LISTED_SYMMETRIES} more symmetries, which a proof with scope="global" lists'
            )
        if self.proof.verdict == AMBIGUOUS and has_twins():
            moved = listing(self.proof.symmetries[-1])
            notes.append(f"{HAS_TWIN}: other values of {moved} give exactly the same law")
        return notes


def _only_negates(symmetry: ParameterMap) -> bool:
    """Return whether the symmetry does nothing but change signs."""
    return all(str(-image) == label for label, image in symmetry.items())
