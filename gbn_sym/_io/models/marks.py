"""What the attributes of a node say about it, in every format of graphs alike."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping

from gbn_sym._core.errors import ModelError, listing

HIDDEN = ("hidden", "latent", "unobserved", "unmeasured", "l", "u")
SELECTED = ("selected", "s")
ADJUSTED = ("adjusted", "a")
# Not "latent heat" or "hidden costs", which are measured.
_SAYS_HIDDEN = re.compile(
    r"\b(?:un|not |non-?)(?:observ(?:ed|able)|measured)\b"
    r"|\b(?:latent|hidden)(?:\s*(?:$|[)\]:<])|\s+(?:var|factor|confound|cause|common|construct|trait|state|node|\w\b))",
    re.I,
)
_TRUTH = dict.fromkeys(("true", "yes", "1", "1.0"), True) | dict.fromkeys(("false", "no", "0", "0.0"), False)


def truth(key: str, value: object) -> bool:
    if str(value).lower() not in _TRUTH:
        raise ModelError(f"{key} must be true or false, not {value!r:.40}")
    return _TRUTH[str(value).lower()]


def is_marked(attributes: Mapping[str, object], keys: Iterable[str]) -> bool:
    return any(truth(key, attributes[key]) for key in keys if key in attributes)


def is_hidden(name: str, attributes: Mapping[str, object], keys: Iterable[str] = HIDDEN) -> bool:
    said = {key: truth(key, attributes[key]) for key in keys if attributes.get(key) is not None}
    if attributes.get("observed") is not None:
        said["observed"] = not truth("observed", attributes["observed"])
    if len(set(said.values())) > 1:
        raise ModelError(f"its attributes {listing(said)} contradict each other")
    if not said and re.match(r"(?i)(unobserved|unmeasured)[ _]confounders?$", str(attributes.get("label", name))):
        warnings.warn(
            f'node {name!r} is taken as hidden, as DoWhy names such nodes; else add observed="yes"', stacklevel=2
        )
        return True
    texts = [str(attributes.get("label", name)), str(attributes.get("xlabel", ""))]
    telling = [text for text in texts if _SAYS_HIDDEN.search(re.sub(r"\\[nlr]|_", " ", text))]
    if telling and not said:
        warnings.warn(
            f"node {name!r} is called {telling[0]!r:.60}, but is taken as observed; "
            'mark it latent=true to hide it, or else observed="yes"',
            stacklevel=2,
        )
    return any(said.values())


def drawn_arrow(source: str, target: str) -> str:
    """The arrow, such as o->, for the shapes that yEd draws at the two ends of an edge."""
    first, second = (
        "-" if shape == "none" else "o" if "circle" in shape else head for shape, head in ((source, "<"), (target, ">"))
    )
    return f"{first}-{second}"


def require_distinct(names: Iterable[str]) -> None:
    """Refuse two names that print alike, which are nearly always one name."""
    seen: dict[str, str] = {}
    for name in names:
        shown = name
        if not name.isascii():
            shown = "".join(c for c in unicodedata.normalize("NFC", name) if unicodedata.category(c) != "Cf")
        other = seen.setdefault(" ".join(shown.split()), name)
        if other != name:
            raise ModelError(f"the names {other!a:.60} and {name!a:.60} print alike but differ; use one spelling")
