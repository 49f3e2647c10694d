"""A network as plain JSON values: the saved model format, and the `model` of a certificate.

Such a value is called a spec. Its expressions form one table of steps, each of which refers to earlier steps by
position, so a shared subexpression is written once. Nodes and correlations refer to positions in that table.
"""

from __future__ import annotations

import json
import math
import operator
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from itertools import islice
from typing import TypeVar

import numpy as np

from ..errors import GbnError, LimitError, ModelError, count
from ..expressions.elementary import FUNCTIONS, factored, sole_functions
from ..expressions.exact import by_square_root, is_small_radicand
from ..expressions.expr import (
    ELEMENTWISE,
    STATIONARY,
    Constant,
    Expr,
    Submatrix,
    Tiling,
    elementwise,
    postorder,
    stationary,
    substitute,
)
from ..expressions.named_functions import NamedFunction, named_call
from ..expressions.param import Covariance, Param
from ..expressions.parser import parse_number
from ..expressions.solving import fraction_of
from ..limits import MATRIX_ENTRIES
from ..utilities.type_aliases import Json
from .graph import Graph
from .saved_annotations import read_annotations, write_annotations
from .structure import Node, Structure

# A model is saved in the oldest format that can hold it.
# The second adds inputs and stationary starts, and the third adds annotations and named functions.
FORMATS = ("gbn_sym.model/1", "gbn_sym.model/2", "gbn_sym.model/3")
_BINARY = {"add": operator.add, "mul": operator.mul, "matmul": operator.matmul}
G = TypeVar("G", bound=Graph)
T = TypeVar("T")
Key = TypeVar("Key", str, tuple[str, str])


def certificate_model(structures: Sequence[Structure], roots: bool = True) -> Json:
    """Return the `model` of a certificate about these experiments: one spec, or a list of several."""
    sole = sole_functions_of(structures) if len(structures) > 1 else None
    specs = [to_spec(structure, True, roots, sole) for structure in structures]
    return specs if len(specs) > 1 else specs[0]


def to_spec(
    structure: Structure, certificate: bool = False, roots: bool = True, sole: Mapping[str, str] | None = None
) -> dict[str, Json]:
    """Write a network as a spec.

    With `certificate`, the spec is sorted by name and has no values, and each step that proofs cannot treat exactly is
    written as "opaque". Without `roots`, that is every step but polynomials and phases of parameters, as in the first
    format of certificates. If there are other experiments, `sole` is `sole_functions_of` them all.
    """
    table: list[dict[str, Json]] = []
    position: dict[bytes, int] = {}
    if certificate and roots:
        rewritten = rewritten_for_proofs(structure)
        if sole is None:
            sole = sole_functions_of([structure])
    else:
        rewritten, sole = with_square_roots([*structure.expressions.values(), *structure.derived.values()]), None

    def in_saved_order(keys: Collection[Key]) -> list[Key]:
        return sorted(keys) if certificate else list(keys)

    def position_of(root: Expr) -> int:
        root = rewritten.get(root.key, root)
        if root.key in position:
            return position[root.key]
        for expr in postorder([root], position):
            position[expr.key] = len(table)
            args = [position[arg.key] for arg in expr.args]
            if certificate and is_opaque(expr, sole):
                table.append({"op": "opaque", "args": args, "size": list(expr.size)})
            else:
                table.append(_write_step(expr, args, certificate))
        return position[root.key]

    nodes = []
    for name in in_saved_order(structure.nodes):
        node = structure.nodes[name]
        nodes.append(_write_node(node, in_saved_order(node.parents), position_of))
    correlations = [
        [*pair, position_of(structure.correlations[pair])] for pair in in_saved_order(structure.correlations)
    ]
    params = []
    for name in in_saved_order(structure.params):
        params.append(_write_param(structure.params[name], with_value=not certificate))
    spec: dict[str, Json] = {"complex": structure.complex, "parameters": params, "expressions": table, "nodes": nodes}
    spec["correlations"] = correlations
    if certificate:
        return spec
    # A quantity that compares groups belongs to none of them alone.
    derived = {
        name: position_of(x)
        for name, x in structure.derived.items()
        if all(p.name in structure.params for p in x.params)
    }
    version = FORMATS[1] if structure.inputs or any(step["op"] in STATIONARY for step in table) else FORMATS[0]
    spec |= {"derived": derived, "retired": sorted(structure.retired)}
    if (annotations := write_annotations(structure)) or any(step["op"] == "function" for step in table):
        return {"format": FORMATS[2], **spec, "annotations": annotations}
    return {"format": version, **spec}


def _write_node(node: Node, parents: list[str], position_of: Callable[[Expr], int]) -> dict[str, Json]:
    """Write a node with its parents in this order. `position_of` enters an expression in the table."""
    if node.known:
        return {"name": node.name, "dim": node.dim, "input": True}
    return {
        "name": node.name,
        "dim": node.dim,
        "hidden": node.hidden,
        "parents": {parent: position_of(node.parents[parent]) for parent in parents},
        "noise": position_of(node.noise),
        "offset": None if node.offset is None else position_of(node.offset),
    }


def _write_param(param: Param, with_value: bool) -> dict[str, Json]:
    item: dict[str, Json] = {
        "name": param.name,
        "kind": param.kind,
        "shape": list(param.shape),
        "complex": param.complex,
    }
    if with_value and param.carried is not None:
        item["value"] = _write_numbers(_rational_value(param.name, param.carried))
    return item


def rewritten_for_proofs(structure: Structure) -> dict[bytes, Expr]:
    """Rewrite the network's expressions in the form that proofs use (see elementary.py), by the key of each."""
    roots = list(structure.expressions.values())
    if not (parts := factored(roots)):
        return with_square_roots(roots)
    plain = substitute(roots, parts)
    rewritten = with_square_roots([plain[root.key] for root in roots])
    return {key: rewritten.get(expr.key, expr) for key, expr in plain.items()}


def sole_functions_of(structures: Sequence[Structure]) -> dict[str, str]:
    """Find the parameters that these experiments use only through one of exp, log, sqrt and phase, and name it."""
    roots = [root for structure in structures for root in structure.expressions.values()]
    if not any(step.op in FUNCTIONS for step in postorder(roots)):
        return {}
    rewritten = map(rewritten_for_proofs, structures)
    return sole_functions(
        new.get(k, x) for new, each in zip(rewritten, structures) for k, x in each.expressions.items()
    )


def is_opaque(expr: Expr, sole: Mapping[str, str] | None) -> bool:
    """Tell whether proofs must treat this step as an unknown function.

    `sole` is the result of `sole_functions_of`. If it is None, the rule is that of the first format of certificates.
    """
    if isinstance(expr, Constant):
        return expr.irrational is not None
    if expr.op not in ELEMENTWISE:
        return expr.op == "call"
    (argument,) = expr.args
    if sole is None:
        return (expr.op, argument.op) != ("phase", "param")
    if expr.op == "reciprocal":
        return False
    if isinstance(argument, Param):
        return argument.name not in sole
    if expr.op == "sqrt":
        return radicand(expr) is None
    return expr.op == "log" or not fixed_argument(expr)


def fixed_argument(expr: Expr) -> Fraction | None:
    """Return the argument of a function if it is a single fraction, or else None."""
    return fraction_of(expr.args[0])


def radicand(expr: Expr) -> Fraction | None:
    """Return the fraction under this square root if proofs treat the root exactly, or else None."""
    value = fixed_argument(expr)
    return value if value and is_small_radicand(value) else None


def with_square_roots(roots: list[Expr]) -> dict[bytes, Expr]:
    """Rewrite each irrational constant as a sum of square roots times fractions, where it is such a sum."""
    sums: dict[bytes, Expr] = {}
    for expr in postorder(roots):
        if isinstance(expr, Constant) and expr.irrational is not None and (terms := by_square_root(expr.parts)):
            for square, parts in terms.items():
                term: Expr = Constant(*(part.reshape(expr.shape) for part in parts))
                if square > 1:
                    term = elementwise("sqrt", Constant(square)) * term
                sums[expr.key] = sums[expr.key] + term if expr.key in sums else term
    return substitute(roots, sums) if sums else {}


def _rational_value(name: str, value: Constant) -> Constant:
    if value.irrational is None:
        return value
    warnings.warn(f"the value {value.irrational} of parameter {name!r} is saved as the nearest float", stacklevel=5)
    return Constant(value.data)


def _write_numbers(constant: Constant) -> dict[str, Json]:
    real, imag = ([[str(x) for x in row] for row in part] for part in constant.exact)
    return {"real": real, "imag": imag} if constant.complex else {"real": real}


def _write_step(expr: Expr, args: list[int], certificate: bool) -> dict[str, Json]:
    """Write one step of the table of expressions. `args` holds the positions of its arguments."""
    step: dict[str, Json] = {"op": expr.op, "args": args}
    if isinstance(expr, Constant) and expr.irrational is not None:
        raise ModelError(f"{expr.irrational} cannot be saved exactly; give it as a float, or keep the script")
    if isinstance(expr, Constant):
        step = {"op": "const", **_write_numbers(expr)}
    elif isinstance(expr, Param):
        step = {"op": "param", "name": expr.name}
    elif isinstance(function := getattr(expr, "data", None), NamedFunction):
        step = {"op": "function", "name": function.name, "args": args}
    elif expr.op == "call":
        raise ModelError("a model with a Python function in it cannot be saved; keep the script that builds it")
    elif isinstance(expr, Tiling):
        step["lengths"] = expr.lengths
    elif isinstance(expr, Submatrix):
        step["rows"], step["columns"] = expr.kept_rows, expr.kept_columns
    if expr.op in ("const", "take") and not certificate:
        step["shape"] = list(expr.shape)
    return step


def to_json(document: dict[str, Json]) -> str:
    """Write strict JSON, with one short line for each node, expression or vector."""

    def write(value: Json, depth: int) -> str:
        flat = json.dumps(value, allow_nan=False)
        if len(flat) < 100 or depth > 2 or not isinstance(value, dict | list):
            return flat
        if isinstance(value, dict):
            items = [f"{json.dumps(k)}: {write(v, depth + 1)}" for k, v in value.items()]
            ends = "{}"
        else:
            items = [json.dumps(item, allow_nan=False) for item in value]
            ends = "[]"
        indent = "\n" + " " * depth
        return ends[0] + ",".join(indent + " " + item for item in items) + indent + ends[1]

    return write(document, 0) + "\n"


def from_spec(cls: type[G], spec: dict[str, Json]) -> G:
    """Build a network from a spec that may be malformed. An error names the place in the spec."""
    if spec.get("format") not in FORMATS:
        raise ModelError(f"the format is {spec.get('format')!r:.60}, but this version reads up to {FORMATS[-1]!r}")
    place = "the model"
    try:
        parts = "format", "complex", "parameters", "expressions", "nodes", "correlations", "derived", "retired"
        _refuse_unknown_fields(spec, *parts, *(["annotations"] if spec["format"] == FORMATS[2] else []))
        graph = cls(complex=_require_type(spec["complex"], bool))
        params: dict[str, Param] = {}
        for number, item in enumerate(spec["parameters"]):
            place = f"parameters[{number}]"
            if item["name"] in params:
                raise ModelError(f"two parameters are named {item['name']!r}")
            params[item["name"]] = _read_param(item)
        table: dict[int, Expr] = {}
        entries = 0
        for number, item in enumerate(spec["expressions"]):
            place = f"expressions[{number}]"
            table[number] = _read_step(item, table, params)
            entries += math.prod(table[number].size) + len(table[number].params)
            if entries > MATRIX_ENTRIES:
                raise LimitError(f"the expressions hold more than {MATRIX_ENTRIES:,} entries")
        for number, item in enumerate(spec["nodes"]):
            place = f"nodes[{number}]"
            _read_node(item, table, graph, allows_inputs=spec["format"] != FORMATS[0])
        place = "correlations"
        for a, b, expr in spec["correlations"]:
            graph.correlate(a, b, table[expr])
        place = "derived"
        for name, expr in spec["derived"].items():
            graph.define(name, table[expr])
        place = "retired"
        graph._retired = frozenset(_require_type(name, str) for name in _require_type(spec["retired"], list))
        place = "annotations"
        graph._annotations = read_annotations(spec.get("annotations", {}), graph)
    except GbnError as error:
        raise type(error)(f"{place}: {error}") from None
    except KeyError as error:
        raise ModelError(f"{place}: {error} is missing") from None
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise ModelError(f"{place} is malformed: {error}") from None
    return graph


def _require_type(value: object, kind: type[T]) -> T:
    if type(value) is not kind:
        raise ModelError(f"expected {kind.__name__}, not {value!r:.40}")
    return value


def _refuse_unknown_fields(item: dict[str, Json], *known: str) -> None:
    if unknown := item.keys() - set(known):
        raise ModelError(f"unknown field {min(unknown)!r}")


def _read_numbers(item: dict[str, Json], shape: Json) -> Constant:
    def part(rows: Json) -> np.ndarray:
        return np.array([[parse_number(x) for x in _require_type(row, list)] for row in rows], dtype=object).reshape(
            shape
        )

    return Constant(part(item["real"]), part(item["imag"]) if "imag" in item else None)


def _read_param(item: dict[str, Json]) -> Param:
    _refuse_unknown_fields(item, "name", "kind", "shape", "complex", "value")
    name = item["name"]
    shape = tuple(count("a side", side) for side in item["shape"])
    is_complex = _require_type(item["complex"], bool)
    value = _read_numbers(item["value"], shape) if "value" in item else None
    if item["kind"] == "free":
        return Param(name, shape, value=value, complex=is_complex)
    if item["kind"] not in ("covariance", "diagonal") or shape != shape[:1] * 2:
        raise ModelError(f"there is no parameter of kind {item['kind']!r} and shape {shape}")
    return Covariance(name, *shape[:1], diagonal=item["kind"] == "diagonal", value=value, complex=is_complex)


def _read_node(item: dict[str, Json], table: dict[int, Expr], graph: Graph, allows_inputs: bool) -> None:
    """Add a saved node to the graph."""
    if allows_inputs and item.get("input") is True:
        _refuse_unknown_fields(item, "name", "dim", "input")
        graph.add_input(item["name"], item["dim"])
        return
    _refuse_unknown_fields(item, "name", "dim", "hidden", "parents", "noise", "offset")
    parents = {parent: table[edge] for parent, edge in item["parents"].items()}
    offset = None if item["offset"] is None else table[item["offset"]]
    hidden = _require_type(item["hidden"], bool)
    graph.add_node(item["name"], item["dim"], parents, table[item["noise"]], hidden, offset)


def _read_step(item: dict[str, Json], table: dict[int, Expr], params: dict[str, Param]) -> Expr:
    """Read one step of the table of expressions, given the earlier steps."""
    op = item["op"]
    if op == "const":
        return _read_numbers(item, item["shape"])
    if op == "param":
        return params[item["name"]]
    if op == "function":
        return named_call(item["name"], [table[number] for number in item["args"]])
    if op not in (*_BINARY, "block", "take", "transpose", "conj", *ELEMENTWISE, *STATIONARY):
        raise ModelError(f"unknown operation {op!r:.40}")
    args = [table[number] for number in item["args"]]
    if op in _BINARY:
        a, b = args
        return _BINARY[op](a, b)
    if op in STATIONARY:
        return stationary(op, *args)
    if op == "block":
        if sum(item["lengths"]) != len(args):
            raise ModelError("the lengths of the rows do not add up")
        cells = iter(args)
        return Tiling([list(islice(cells, length)) for length in item["lengths"]])
    (a,) = args
    if op == "take":
        rows, columns, shape = ([_require_type(i, int) for i in item[key]] for key in ("rows", "columns", "shape"))
        inside = min(rows + columns) >= 0 and max(rows) < a.rows and max(columns) < a.columns
        if not inside or len(shape) > 2 or [*shape, 1, 1][:2] != [len(rows), len(columns)]:
            raise ModelError("the rows and columns do not fit")
        return Submatrix(a, rows, columns, tuple(shape))
    if op in ELEMENTWISE:
        return elementwise(op, a)
    return a.T if op == "transpose" else a.conj()
