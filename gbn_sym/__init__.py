"""Prove, fit and bound linear Gaussian Bayesian networks.

Names are imported when first used, so that checking a certificate loads neither NumPy nor SymPy.
"""

from importlib import import_module as _import
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

if _TYPE_CHECKING:
    from . import backends as backends
    from . import models as models
    from . import plots as plots
    from . import testing as testing
    from ._api.check import check
    from ._api.design import maximize_information, minimize_bound, select_sensors
    from ._api.estimate import bootstrap, fisher, fit, moments, monte_carlo, test_independences
    from ._api.files import from_networkx, parse_model, read_data, read_model
    from ._api.network import Network
    from ._api.prove import (
        implied_independences,
        minimal_sensors,
        prove_all,
        prove_effect,
        prove_identifiability,
        prove_independence,
        prove_rank,
    )
    from ._checker.strict import InvalidCertificate
    from ._data.experiment import Experiment
    from ._errors import DataError, GbnError, LimitError, ModelError, SingularError
    from ._model.builders import Function, diag, matrix, phase
    from ._model.dynamic import trajectories, unroll
    from ._model.params import Covariance, Param
    from ._model.surgery import Mechanism
    from ._proving.proof import RoundingWarning
    from ._show.latex import latex

_HOMES = {
    "._show.latex": "latex",
    "._proving.proof": "RoundingWarning",
    "._api.check": "check",
    "._api.design": "maximize_information minimize_bound select_sensors",
    "._api.estimate": "bootstrap fisher fit moments monte_carlo test_independences",
    "._api.files": "from_networkx parse_model read_data read_model",
    "._api.network": "Network",
    "._api.prove": "implied_independences minimal_sensors prove_all prove_effect "
    "prove_identifiability prove_independence prove_rank",
    "._checker.strict": "InvalidCertificate",
    "._errors": "DataError GbnError LimitError ModelError SingularError",
    "._model.builders": "Function diag matrix phase",
    "._model.dynamic": "trajectories unroll",
    "._model.params": "Covariance Param",
    "._model.surgery": "Mechanism",
    "._data.experiment": "Experiment",
}

__all__ = [
    "Covariance",
    "DataError",
    "Experiment",
    "Function",
    "GbnError",
    "InvalidCertificate",
    "LimitError",
    "Mechanism",
    "ModelError",
    "Network",
    "Param",
    "RoundingWarning",
    "SingularError",
    "bootstrap",
    "check",
    "diag",
    "fisher",
    "fit",
    "from_networkx",
    "implied_independences",
    "latex",
    "matrix",
    "maximize_information",
    "minimal_sensors",
    "minimize_bound",
    "moments",
    "monte_carlo",
    "parse_model",
    "phase",
    "prove_all",
    "prove_effect",
    "prove_identifiability",
    "prove_independence",
    "prove_rank",
    "read_data",
    "read_model",
    "select_sensors",
    "test_independences",
    "trajectories",
    "unroll",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("backends", "models", "plots", "testing"):
            return _import(f".{name}", __name__)
        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(_import(module, __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "backends", "models", "plots", "testing"]
