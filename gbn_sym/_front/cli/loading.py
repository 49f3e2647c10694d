"""Reading the model and the data that a command names."""

from __future__ import annotations

import inspect
import re
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from gbn_sym import models
from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.data.history import History
from gbn_sym._core.errors import GbnError, at, choose, count

from ..api import files
from ..api.grouped_network import GroupedNetwork, groups, templates_of
from ..api.network import Network
from ..api.series import Series
from .arguments import GROUP_OPTIONS, NETWORK_FIT_OPTIONS, SYNTAX_OPTIONS, refuse

if TYPE_CHECKING:
    from ..api.fitting import Robust, Samples

_SERIES_OPTIONS = ("steps", "by", "time", "forecast")
_LITERALS: dict[str, object] = {"true": True, "false": False, "none": None}
_BRACKETED = r"\([^()\[\]]*\)|\[[^()\[\]]*\]"
_ARGUMENT = re.compile(f"(?:{_BRACKETED}|[^,])+")  # up to the next comma outside brackets


def load(name: str, args: Namespace) -> Network | Series:
    """Load a model from a file, or a built-in one, and refuse the options that do not apply to it."""
    if name.startswith("builtin:"):
        refuse(args, SYNTAX_OPTIONS, f"applies to lavaan syntax, but {name} is none")
        model = _builtin(name.removeprefix("builtin:"))
    else:
        options = {option: getattr(args, option) for option in SYNTAX_OPTIONS}
        model = files.read_model(name, encoding=getattr(args, "encoding", None), **options)
    if isinstance(model, Series):
        refuse(args, (*GROUP_OPTIONS, *NETWORK_FIT_OPTIONS), f"applies to a network, but {name} is a series")
    return model


def _builtin(call: str) -> Network | Series:
    """Build a model of `gs.models` from text such as "arma(1,1,mean=true)" or "arima((0,1,1),(0,1,1,12))".

    The text is parsed, and never evaluated.
    """
    match = re.fullmatch(r"([^(]*)\((.*)\)", call.strip())
    name, items = (match[1], _ARGUMENT.findall(match[2])) if match else (call, [])
    choose("a built-in model", name, models.__all__)
    build = getattr(models, name)
    signature = inspect.signature(build)
    args: list[object] = []
    keywords: dict[str, object] = {}
    try:
        for item in filter(str.strip, items):
            key, _, text = (part.strip(" '\"") for part in item.rpartition("="))
            value = _argument(text)
            if key in keywords or (keywords and not key):
                raise TypeError(f"{item.strip()!r} is out of place")
            if key:
                keywords[key] = value
            else:
                args.append(value)
        if name == "arima" and args and not isinstance(args[0], tuple):  # arima(0,1,1), as textbooks write it
            args = [tuple(orders) for orders in (args[:3], args[3:]) if orders]
        signature.bind(*args, **keywords)
    except TypeError as error:
        raise GbnError(
            f"builtin:{call}: {error}; write 'builtin:{name}(...)' with {', '.join(signature.parameters)}"
        ) from None
    with at(f"builtin:{call}"):
        return build(*args, **keywords)


def _argument(text: str) -> object:
    """Read a number, true, false, none or a word; or several of them in brackets."""
    if re.fullmatch(_BRACKETED, text):
        return tuple(_argument(item.strip(" '\"")) for item in text[1:-1].split(",") if item.strip())
    if re.fullmatch("-?[0-9]{1,9}", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?[0-9]{1,9}\.[0-9]+", text) else _LITERALS.get(text.casefold(), text)


def model_of(args: Namespace) -> Network | Series:
    """Load the command's MODEL argument."""
    model = load(args.model, args)
    if not isinstance(model, Series):
        refuse_series_options(args, f"{args.model} is a network")
    return model


def refuse_series_options(args: Namespace, reason: str) -> None:
    names = _SERIES_OPTIONS if args.command == "sample" else (*_SERIES_OPTIONS, "inputs")
    refuse(args, names, f"applies to a series, but {reason}")


def networks_of(args: Namespace, net: Network) -> list[Network]:
    """Return the network of each group, or the network alone if there are no groups.

    The number of groups comes from `--groups`, or else from the c(...) modifiers in the model.
    """
    names = args.groups
    if names is None and not isinstance(net, GroupedNetwork):
        refuse(args, ("equal", "partial"), "says what groups share; give their number with --groups N")
        return [net]
    if names is None or (len(names) == 1 and names[0].isdecimal()):
        names = int(names[0]) if names else len(templates_of(net))
    return list(groups(net, names, equal=args.equal, partial=args.partial).values())


def steps_of(args: Namespace) -> int:
    if args.steps is None:
        raise GbnError(f"a series has no length, and {args.command} needs one; give it with --steps N")
    return count("--steps", args.steps)


def _missing_codes(args: Namespace) -> str | None:
    return ",".join(args.missing) if args.missing else None


def _file_options(args: Namespace) -> dict[str, str | None]:
    return {"model_encoding": args.encoding, "decimal": args.decimal, "sheet": args.sheet}


def samples_in(args: Namespace, net: Network) -> Samples:
    """Read the command's DATA for a network, in a form that can be used more than once."""
    from ..api.fitting import Samples, Sampling, moments, samples_of

    refuse(args, ["groups"], "is for a model without DATA; name the column of groups with --group")
    robust: Robust = "mlm" if args.mlm else args.robust
    sampling = Sampling(
        args.group, args.equal, args.partial, robust, args.cluster, "listwise" if args.listwise else "ml"
    )
    options = _file_options(args) | {"missing": _missing_codes(args), "names": args.names}
    samples = samples_of([Experiment(net, args.data, n=args.n)], sampling, args.mean != "model", **options)
    (first, *_), cases = samples
    if isinstance(first.data, Iterator):  # one long file, and no groups
        return Samples([replace(first, data=moments(net, first.data))], cases)
    return samples


def history_in(args: Namespace, series: Series) -> tuple[History, History | None]:
    """Read the command's DATA for a series, and the inputs of the steps to forecast.

    The inputs are read before the fit, so that a mistake in them is reported at once.
    """
    from gbn_sym._io.time.histories import read_future, read_history

    if args.n is not None:
        raise GbnError("--n marks DATA as a covariance matrix, but a series takes one row for each step")
    if args.inputs is not None and args.forecast is None:
        raise GbnError("--inputs goes with --forecast")
    file = files.table_file(args.data, _missing_codes(args), args.names, **_file_options(args))
    history = read_history(series._recurrence, file, args.by, args.time)
    if args.forecast is None:
        return history, None
    inputs = None if args.inputs is None else files.table_file(args.inputs, None, None, model_encoding=args.encoding)
    return history, read_future(series._recurrence, history, count("--forecast", args.forecast), inputs)
