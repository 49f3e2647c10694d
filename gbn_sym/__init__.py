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
    from ._checker import Claim, InvalidCertificate
    from ._core.data.experiment import Experiment
    from ._core.data.moments import Moments
    from ._core.data.track import Track
    from ._core.errors import DataError, GbnError, LimitError, ModelError, RoundingWarning, SingularError
    from ._core.expressions.builders import diag, matrix, phase
    from ._core.expressions.expr import Expr
    from ._core.expressions.function import Function
    from ._core.expressions.param import Covariance, Param
    from ._core.inference.law import Gaussian, Law
    from ._core.model.interventions import Mechanism
    from ._core.series.dynamic import trajectories, unroll
    from ._front.api.bounds import fisher
    from ._front.api.check import check
    from ._front.api.comparison import Comparison, compare
    from ._front.api.constraint_tests import ConstraintTest, ConstraintTests, test_constraints
    from ._front.api.constraints import implied_constraints
    from ._front.api.design import maximize_information, minimize_bound, optimize, select_sensors
    from ._front.api.files import from_networkx, parse_model, read_data, read_model
    from ._front.api.fit_result import Fit
    from ._front.api.fitting import bootstrap, fit, moments, monte_carlo, test_independences
    from ._front.api.grouped_network import GroupedNetwork, groups
    from ._front.api.modification_indices import ModificationIndices
    from ._front.api.nesting import equivalent_dags, prove_equivalence, prove_nesting
    from ._front.api.network import Network
    from ._front.api.prove import (
        implied_independences,
        minimal_sensors,
        prove_all,
        prove_effect,
        prove_identifiability,
        prove_independence,
        prove_rank,
    )
    from ._front.api.selected_network import SelectedNetwork
    from ._front.api.series import Series
    from ._front.api.series_fit import SeriesFit
    from ._front.api.series_law import SeriesLaw
    from ._front.report.latex import latex
    from ._numeric.design.design import Design
    from ._numeric.design.selection import Selection
    from ._numeric.fisher.fisher import Fisher
    from ._numeric.fit.results.diagnostics import Diagnostics
    from ._numeric.fit.results.effects import Estimate
    from ._numeric.fit.results.fit_record import Optimum
    from ._numeric.fit.results.independence_tests import IndependenceTest, IndependenceTests
    from ._numeric.queries.batch_law import BatchLaw
    from ._numeric.queries.dense_law import Independence
    from ._numeric.queries.numeric_law import NumericLaw, Prediction
    from ._numeric.resampling.study import Study
    from ._symbolic.constraints.constraint_list import Constraint, Constraints
    from ._symbolic.global_identifiability.global_proof import GlobalProof
    from ._symbolic.independence.independence_proof import IndependenceProof
    from ._symbolic.independence.statement import Statement
    from ._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof
    from ._symbolic.local_identifiability.sensor_set import SensorSet
    from ._symbolic.matrix_formulas.formula_law import FormulaLaw
    from ._symbolic.nesting.result import NestingProof
    from ._symbolic.proof.certificate import Certificate
    from ._symbolic.proof.proof import Proof
    from ._symbolic.proof.verdicts import Verdicts

# The module that defines each public name. The imports above repeat this for type checkers, which cannot run
# `__getattr__`.
_HOMES = {
    "._checker": "Claim InvalidCertificate",
    "._core.data.experiment": "Experiment",
    "._core.data.moments": "Moments",
    "._core.data.track": "Track",
    "._core.errors": "DataError GbnError LimitError ModelError RoundingWarning SingularError",
    "._core.expressions.builders": "diag matrix phase",
    "._core.expressions.expr": "Expr",
    "._core.expressions.function": "Function",
    "._core.expressions.param": "Covariance Param",
    "._core.inference.law": "Gaussian Law",
    "._core.model.interventions": "Mechanism",
    "._core.series.dynamic": "trajectories unroll",
    "._front.api.bounds": "fisher",
    "._front.api.check": "check",
    "._front.api.comparison": "Comparison compare",
    "._front.api.constraint_tests": "ConstraintTest ConstraintTests test_constraints",
    "._front.api.constraints": "implied_constraints",
    "._front.api.design": "maximize_information minimize_bound optimize select_sensors",
    "._front.api.files": "from_networkx parse_model read_data read_model",
    "._front.api.fit_result": "Fit",
    "._front.api.fitting": "bootstrap fit moments monte_carlo test_independences",
    "._front.api.grouped_network": "GroupedNetwork groups",
    "._front.api.modification_indices": "ModificationIndices",
    "._front.api.nesting": "equivalent_dags prove_equivalence prove_nesting",
    "._front.api.network": "Network",
    "._front.api.prove": (
        "implied_independences minimal_sensors prove_all "
        "prove_effect prove_identifiability prove_independence prove_rank"
    ),
    "._front.api.selected_network": "SelectedNetwork",
    "._front.api.series": "Series",
    "._front.api.series_fit": "SeriesFit",
    "._front.api.series_law": "SeriesLaw",
    "._front.report.latex": "latex",
    "._numeric.design.design": "Design",
    "._numeric.design.selection": "Selection",
    "._numeric.fisher.fisher": "Fisher",
    "._numeric.fit.results.diagnostics": "Diagnostics",
    "._numeric.fit.results.effects": "Estimate",
    "._numeric.fit.results.fit_record": "Optimum",
    "._numeric.fit.results.independence_tests": "IndependenceTest IndependenceTests",
    "._numeric.queries.batch_law": "BatchLaw",
    "._numeric.queries.dense_law": "Independence",
    "._numeric.queries.numeric_law": "NumericLaw Prediction",
    "._numeric.resampling.study": "Study",
    "._symbolic.constraints.constraint_list": "Constraint Constraints",
    "._symbolic.global_identifiability.global_proof": "GlobalProof",
    "._symbolic.independence.independence_proof": "IndependenceProof",
    "._symbolic.independence.statement": "Statement",
    "._symbolic.local_identifiability.identifiability_proof": "IdentifiabilityProof",
    "._symbolic.local_identifiability.sensor_set": "SensorSet",
    "._symbolic.matrix_formulas.formula_law": "FormulaLaw",
    "._symbolic.nesting.result": "NestingProof",
    "._symbolic.proof.certificate": "Certificate",
    "._symbolic.proof.proof": "Proof",
    "._symbolic.proof.verdicts": "Verdicts",
}

__all__ = [
    "BatchLaw",
    "Certificate",
    "Claim",
    "Comparison",
    "Constraint",
    "ConstraintTest",
    "ConstraintTests",
    "Constraints",
    "Covariance",
    "DataError",
    "Design",
    "Diagnostics",
    "Estimate",
    "Experiment",
    "Expr",
    "Fisher",
    "Fit",
    "FormulaLaw",
    "Function",
    "Gaussian",
    "GbnError",
    "GlobalProof",
    "GroupedNetwork",
    "IdentifiabilityProof",
    "Independence",
    "IndependenceProof",
    "IndependenceTest",
    "IndependenceTests",
    "InvalidCertificate",
    "Law",
    "LimitError",
    "Mechanism",
    "ModelError",
    "ModificationIndices",
    "Moments",
    "NestingProof",
    "Network",
    "NumericLaw",
    "Optimum",
    "Param",
    "Prediction",
    "Proof",
    "RoundingWarning",
    "SelectedNetwork",
    "Selection",
    "SensorSet",
    "Series",
    "SeriesFit",
    "SeriesLaw",
    "SingularError",
    "Statement",
    "Study",
    "Track",
    "Verdicts",
    "bootstrap",
    "check",
    "compare",
    "diag",
    "equivalent_dags",
    "fisher",
    "fit",
    "from_networkx",
    "groups",
    "implied_constraints",
    "implied_independences",
    "latex",
    "matrix",
    "maximize_information",
    "minimal_sensors",
    "minimize_bound",
    "moments",
    "monte_carlo",
    "optimize",
    "parse_model",
    "phase",
    "prove_all",
    "prove_effect",
    "prove_equivalence",
    "prove_identifiability",
    "prove_independence",
    "prove_nesting",
    "prove_rank",
    "read_data",
    "read_model",
    "select_sensors",
    "test_constraints",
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
