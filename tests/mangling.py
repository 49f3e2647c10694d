"""Texts and JSON with a few random edits, for the readers."""

from hypothesis import strategies as st

PIECES = [
    *"~=*+-;:#\"'(){}[]<>,.?^/\\\n\0é019",
    "NA",
    "null",
    "1e999",
    "[]",
    "{}",
    "true",
    "-1",
    "99999999999",
    ":=",
    "",
]


@st.composite
def mangled(draw, seeds):
    text = draw(st.sampled_from(seeds))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(st.sampled_from(PIECES)) + text[start + draw(st.integers(0, 3)) :]
    return text


def with_a_wrong_field(value):
    """A JSON value with each field in turn left out, repeated, or replaced by something else."""
    yield from (None, [], {}, True, -1, 2, 0.5, "a", "-1")
    if isinstance(value, dict):
        for key, field in value.items():
            yield {other: x for other, x in value.items() if other != key}
            yield from (value | {key: wrong} for wrong in with_a_wrong_field(field))
    elif isinstance(value, list):
        yield from (value[1:], value + value[:1], value[::-1])
        for k, item in enumerate(value):
            yield from ([*value[:k], wrong, *value[k + 1 :]] for wrong in with_a_wrong_field(item))
