"""Interpret the attributes of nodes and edges, in the same way for every graph format."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping

from gbn_sym._core.errors import ModelError, listing

# These are the attribute names for each flag. The single letters are dagitty's abbreviations.
HIDDEN = ("hidden", "latent", "unobserved", "unmeasured", "l", "u")
SELECTED = ("selected", "s")
ADJUSTED = ("adjusted", "a")
# This matches labels such as "U (latent)", but not "latent heat" or "hidden costs", which are measured.
_SUGGESTS_HIDDEN = re.compile(
    r"\b(?:un|not |non-?)(?:observ(?:ed|able)|measured)\b"
    r"|\b(?:latent|hidden)(?:\s*(?:$|[)\]:<])|\s+(?:var|factor|confound|cause|common|construct|trait|state|node|\w\b))",
    re.I,
)
_BOOLEANS = dict.fromkeys(("true", "yes", "1", "1.0"), True) | dict.fromkeys(("false", "no", "0", "0.0"), False)


def parse_boolean(key: str, value: object) -> bool:
    if str(value).lower() not in _BOOLEANS:
        raise ModelError(f"{key} must be true or false, not {value!r:.40}")
    return _BOOLEANS[str(value).lower()]


def has_flag(attributes: Mapping[str, object], keys: Iterable[str]) -> bool:
    """Return whether any of the attributes `keys` is present and true."""
    return any(parse_boolean(key, attributes[key]) for key in keys if key in attributes)


def is_hidden(name: str, attributes: Mapping[str, object], keys: Iterable[str] = HIDDEN) -> bool:
    """Return whether the attributes make a node hidden.

    A label that only suggests this gets a warning and leaves the node observed. The exception is DoWhy's "Unobserved
    Confounders", which is hidden, also with a warning.
    """
    stated = {key: parse_boolean(key, attributes[key]) for key in keys if attributes.get(key) is not None}
    if attributes.get("observed") is not None:
        stated["observed"] = not parse_boolean("observed", attributes["observed"])
    if len(set(stated.values())) > 1:
        raise ModelError(f"its attributes {listing(stated)} contradict each other")
    if not stated and re.match(r"(?i)(unobserved|unmeasured)[ _]confounders?$", str(attributes.get("label", name))):
        warnings.warn(
            f'node {name!r} is taken as hidden, as DoWhy names such nodes; else add observed="yes"', stacklevel=2
        )
        return True
    texts = [str(attributes.get("label", name)), str(attributes.get("xlabel", ""))]
    suggestive = [text for text in texts if _SUGGESTS_HIDDEN.search(re.sub(r"\\[nlr]|_", " ", text))]
    if suggestive and not stated:
        warnings.warn(
            f"node {name!r} is called {suggestive[0]!r:.60}, but is taken as observed; "
            'mark it latent=true to hide it, or else observed="yes"',
            stacklevel=2,
        )
    return any(stated.values())


def drawn_arrow(source: str, target: str) -> str:
    """Return the arrow, such as "o->", for the shapes that yEd draws at the two ends of an edge."""
    return f"{_end_mark(source, '<')}-{_end_mark(target, '>')}"


def _end_mark(shape: str, arrowhead: str) -> str:
    if shape == "none":
        return "-"
    return "o" if "circle" in shape else arrowhead


def require_distinct_names(names: Iterable[str]) -> None:
    """Refuse two names that differ only in spacing, invisible characters or the encoding of accents.

    Such names are nearly always meant to be one variable.
    """
    seen: dict[str, str] = {}
    for name in names:
        shown = name
        if not name.isascii():
            shown = "".join(c for c in unicodedata.normalize("NFC", name) if unicodedata.category(c) != "Cf")
        other = seen.setdefault(" ".join(shown.split()), name)
        if other != name:
            raise ModelError(f"the names {other!a:.60} and {name!a:.60} print alike but differ; use one spelling")
