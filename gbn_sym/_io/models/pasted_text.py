"""Extract a model that was pasted in a Markdown fence, or as a string in an R script.

R code is never run. The rest of a script is only checked, so that a call that would change the model or its fit is
refused instead of being ignored. Removed text leaves its line breaks behind, so errors give the lines of the file.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from gbn_sym._core.errors import ModelError, at

from ..text import STRAIGHT_QUOTES
from .lavaan.parameter_table import SyntaxOptions

_FENCE = re.compile(r"^[ \t]*(?:```+|~~~+)[ \t]*[\w{}., =-]*$", re.M)
_STRING_START = re.compile(
    r"^[ \t]*(?:(?P<name>[^\W\d][\w.]*)[ \t]*(?:<<?-|=)\s*)?(?P<call>(?:\w+::)?(?:as\.)?dagitty\s*\(\s*)?"
    r"(?P<quote>'''|\"\"\"|['\"])",
    re.M,
)
_R_TOKEN = re.compile(r"""#[^\n]*|"[^"]*"|'[^']*'|[^#"'()\[\],;\n]+|.""", re.S)
_CALL = re.compile(r"(?:[\w.]+\s*(?:<-|=)\s*)?(?:\w+::)?([\w.]+)\s*\((.*)\)", re.S)
_HARMLESS_FUNCTIONS = re.compile(
    r"library|require|install\.packages|setwd|set\.seed|read[._]\w+|head|str|summary|print|plot|coef|vcov|fitted|resid"
    r"(?:uals)?|(?:lav)?inspect|fitmeasures|parameterestimates|standardi[sz]edsolution|modindices|modificationindices"
    r"|sempaths|lavaanplot|graphlayout|ggdag|adjustmentsets|impliedconditionalindependencies",
    re.I,
)
_DATA_ARGUMENTS = ("model", "data", "sample.cov", "sample.mean", "sample.nobs")
# With these settings, sem() gives the same model and estimates as this package does.
_COMPATIBLE_SETTINGS = {
    "estimator": ("ml",),
    "missing": ("ml", "fiml", "ml.x", "fiml.x", "direct"),
    "meanstructure": ("true", "t"),
    "se": ("standard",),
    "test": ("standard",),
    "std.ov": ("false", "f"),
}
# These two tables give our name for an argument of lavaan, for the advice in error messages.
_MODEL_OPTIONS = {"fixed.x": "fixed_x", "std.lv": "std_lv", "orthogonal": "orthogonal"}
_FIT_OPTIONS = {
    "group": "group",
    "group.equal": "equal",
    "group.partial": "partial",
    "cluster": "cluster",
    "estimator": "robust",
    "likelihood": "likelihood",
}


def extract_from_r_script(text: str, options: SyntaxOptions) -> str:
    """Return the model in an R script such as `model <- '...'`, or the text unchanged if it is no such script.

    A call of sem() or the like in the script must agree with the `options` that the model is read with.
    """
    straight = text.translate(STRAIGHT_QUOTES)
    string_start = _STRING_START.search(straight)
    if not string_start or re.search(r"~|->|\{", re.sub(r"#.*", "", straight[: string_start.start()])):
        return text
    quote = string_start["quote"]
    start = string_start.end()
    source = text if text[start - 1] == quote[0] else straight  # inside straight quotes, curly ones are text
    end = _closing_quote(source, quote, start)
    if not re.search(r"~|->|\{|\w[^\n]*<-", straight[start : end if end >= 0 else None]):
        return text  # a quoted name in a list of edges
    first = text.count("\n", 0, start) + 1
    if end < 0:
        raise ModelError(f"line {first}: the quote that opens the model is not closed")
    after = straight[end + len(quote) :]
    if string_start["call"]:
        after = re.sub(r"^(\s*)\)", r"\1", after)
    _require_harmless(straight[: string_start.start()], 1, string_start["name"], options)
    _require_harmless(after, text.count("\n", 0, end) + 1, string_start["name"], options)
    model = re.sub(r"\\([\"'\\])", r"\1", text[start:end])
    before = "\n" * (first - 1)  # so that errors give the line of the file
    return before + model.replace("\\n", "\n")


def _closing_quote(text: str, quote: str, start: int) -> int:
    """Return the position of the first unescaped `quote` from `start` on, or -1."""
    match = re.compile(rf"(?:\\.|(?!{quote})[^\\])*+{quote}", re.S).match(text, start)
    return match.end() - len(quote) if match else -1


def extract_from_markdown(text: str) -> str:
    """Return what is inside the fences. The prose around them is dropped, or refused if it looks like model syntax."""
    pieces = _FENCE.split(text)
    if len(pieces) == 1:
        return text
    if len(pieces) % 2 == 0:
        raise ModelError("a Markdown fence (```) is not closed")
    line = 1
    for k, piece in enumerate(pieces):
        if k % 2 == 0:
            if stray := re.search(r"~|->|<-", piece):
                line += piece.count("\n", 0, stray.start())
                raise ModelError(f"line {line}: this looks like part of the model, but is outside the Markdown fence")
            pieces[k] = "\n" * piece.count("\n")
        line += piece.count("\n")
    if sum(bool(re.search("~|->", piece)) for piece in pieces) > 1:
        raise ModelError("more than one Markdown fence holds a model; keep one")
    return "".join(pieces)


def _split_r_code(code: str, separators: str) -> Iterator[tuple[int, str]]:
    """Split R code at the separators outside brackets. Yield each part with the number of lines before it."""
    depth = line = first = 0
    part: list[str] = []
    for piece in [*_R_TOKEN.findall(code), None]:
        if piece is None or (piece in separators and depth <= 0):
            if "".join(part).strip():
                yield first, "".join(part).strip()
            part = []
        elif not piece.startswith("#"):
            first = first if part else line
            if piece in ("(", "["):
                depth += 1
            elif piece in (")", "]"):
                depth -= 1
            part.append(piece)
        line += (piece or "").count("\n")


def _require_harmless(code: str, first: int, name: str | None, options: SyntaxOptions) -> None:
    """Check each statement of R code that starts on line `first`. `name` is the variable that holds the model."""
    for offset, statement in _split_r_code(code, ";\n"):
        with at(f"line {first + offset}"):
            _check_call(statement, name, options)


def _check_fit(function: str, arguments: str, name: str | None, options: SyntaxOptions) -> None:
    """Refuse a call of sem(), cfa(), growth() or lavaan() that would fit something else than we do."""
    if function.replace("cfa", "sem") != options.defaults.replace("cfa", "sem"):
        raise ModelError(
            f"not supported: {function}() in the script, whose defaults differ from those of {options.defaults}(); "
            f'read the model with defaults="{function}" (--defaults {function})'
        )
    compatible = _COMPATIBLE_SETTINGS | {
        key: ("true", "t") if getattr(options, our_option) else ("false", "f")
        for key, our_option in _MODEL_OPTIONS.items()
    }
    for k, (_, argument) in enumerate(_split_r_code(arguments, ",")):
        key, named, value = (part.strip() for part in argument.partition("="))
        if not named and k < 2:
            key, value = _DATA_ARGUMENTS[k], argument
        is_plain_name = (
            value == name if key == "model" else key in _DATA_ARGUMENTS and bool(re.fullmatch(r"[\w.]+", value))
        )
        if not is_plain_name and value.strip("\"'").lower() not in compatible.get(key, ()):
            advice = "write what it means in the model's syntax, or remove it"
            if our_option := _MODEL_OPTIONS.get(key):
                advice = f"read the model with the same {our_option}= (--{our_option.replace('_', '-')})"
            elif (our_option := _FIT_OPTIONS.get(key)) and (key != "estimator" or "mlr" in value.lower()):
                advice = f"remove it, and fit with {our_option}= (--{our_option})"
            raise ModelError(f"not supported: {' '.join(argument.split())[:60]} in {function}(); {advice}")


def _check_call(statement: str, name: str | None, options: SyntaxOptions) -> None:
    """Refuse a statement unless it is a compatible fit, or a call that changes neither the model nor the data."""
    call = _CALL.fullmatch(statement)
    if call and call[1] in ("sem", "cfa", "growth", "lavaan"):
        _check_fit(call[1], call[2], name, options)
    elif call and _HARMLESS_FUNCTIONS.fullmatch(call[1]):
        for _, argument in _split_r_code(call[2], ","):
            if re.match(r"(?:\w+::)?(?:sem|cfa|growth|lavaan|efa)\s*\(", argument):
                _check_call(argument, name, options)
        if re.search(r"%>%|\|>|\)\s*\[|\bna[.\w]*\s*=", statement):
            raise ModelError(f"not supported: the R code {statement[:60]!r}, which could change the data")
    elif call and call[1] == "efa":
        raise ModelError("not supported: rotation, as by efa()")
    else:
        hint = "; is there a quote inside the model?" if "~" in statement and "<-" not in statement else ""
        raise ModelError(f"not supported: the R code {statement[:60]!r}, which is not run and could matter{hint}")
