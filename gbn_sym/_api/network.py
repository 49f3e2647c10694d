"""The network that users build, with its ways into the other layers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._atomic import PathLike, write_text
from .._data.experiment import Experiment
from .._errors import ModelError, listing
from .._model import surgery
from .._model.exact import has_symbols
from .._model.graph import Graph
from .._model.structure import Structure

if TYPE_CHECKING:
    from .._backends.backend import Backend
    from .._inference.formula_law import FormulaLaw
    from .._inference.law import Law


class Network(Graph):
    """A linear Gaussian Bayesian network with vector nodes; with `complex=True`, a circular complex one."""

    def at(self, params: Mapping[Any, Any] | None = None, *, backend: Backend | None = None) -> Any:
        """The joint Gaussian at these values, by parameter name. Others take the values that they carry.

        It is in floating point and works inside `autograd.grad`, unless another `backend` is given.
        """
        structure, given = self._structure.bind(params)
        if backend is None:
            from .._inference.numeric_law import NumericLaw

            return NumericLaw(structure, given)
        from .._backends.numeric import Numeric
        from .._inference.law import Law
        from .._inference.plain_law import PlainLaw

        law = (PlainLaw if isinstance(backend, Numeric) else Law)(structure, backend, given)
        _require_law(structure, backend, given)
        return law

    def symbolic(self, params: Mapping[Any, Any] | None = None) -> Law:
        """The same queries as SymPy matrices, with a symbol for each real coordinate not given in `params`."""
        from .._backends.symbolic import Symbolic

        return self.at(params, backend=Symbolic())

    def formulas(self) -> FormulaLaw:
        """The same queries as formulas in matrix symbols of symbolic size."""
        from .._inference.formula_law import FormulaLaw

        return FormulaLaw(self._structure)

    def do(self, settings: Mapping[Any, Any]) -> Network:
        """A new network in which each of these nodes or coordinates is set to a value, or follows a `gs.Mechanism`."""
        return surgery.intervene(self, settings)

    def fix(self, values: Mapping[Any, Any]) -> Network:
        """A new network in which these parameters, or single coordinates such as "L[0,1]", are constants."""
        return surgery.fix(self, values)

    def save(self, path: PathLike) -> None:
        """Write the versioned JSON that `gs.read_model` reads back exactly."""
        from .._model.spec import to_json, to_spec

        write_text(path, to_json(to_spec(self._structure)))

    def to_networkx(self) -> Any:
        """A DiGraph with the attributes that `gs.from_networkx` reads."""
        from .._formats.graphs import to_networkx

        return to_networkx(self._structure)

    def to_dot(self) -> str:
        """The graph in Graphviz's DOT language."""
        from .._formats.graphs import to_dot

        return to_dot(self._structure)

    def __repr__(self) -> str:
        hidden = f" ({len(self.hidden)} hidden)" if self.hidden else ""
        return f"<Network of {len(self._nodes)} nodes{hidden} with parameters {listing(self._params) or 'none'}>"


def _require_law(structure: Structure, backend: Backend, given: Mapping[str, Any]) -> None:
    """Whatever the arithmetic, the values that are numbers must be admissible. Residues have no sign."""
    from .._backends.numeric import Numeric
    from .._backends.prime_field import PrimeField
    from .._backends.rationals import Rationals
    from .._chart.point import require_admissible_part

    numbers = {name: value for name, value in given.items() if value is not None}
    if isinstance(backend, Rationals | Numeric):
        require_admissible_part(structure, {name: numbers.get(name) for name in structure.params})
    elif not isinstance(backend, PrimeField):
        require_admissible_part(structure, {name: x for name, x in numbers.items() if not has_symbols(x)})


def network(net: Any) -> Network:
    if not isinstance(net, Network):
        raise ModelError(f"expected a gs.Network, not {type(net).__name__}; gs.read_model and gs.parse_model make one")
    return net


def experiments_of(net: Any, **fields: Any) -> list[Experiment]:
    """One network with its fields, or a list of experiments that carry their own."""
    if not isinstance(net, list | tuple):
        if not isinstance(net, Experiment):
            return [Experiment(network(net), **fields)]
        net = [net]
    for name in (name for name, value in fields.items() if value is not None):
        raise ModelError(f"with a list of experiments, {name} belongs in each gs.Experiment")
    found = [item if isinstance(item, Experiment) else Experiment(item) for item in net]
    if not [network(experiment.net) for experiment in found]:
        raise ModelError("the list of experiments is empty")
    return found
