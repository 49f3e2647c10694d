"""Whether one model's equality constraints follow from another's. The paper has no such part.

`_checker/nesting.py` defines the question and lists the kinds of evidence. Start here with `search.py`, which tries
them.

- `compared_model.py` evaluates one model's constraints in the other.
- `maps.py` looks for a map from the inner model's parameters to the outer model's.
- `result.py` has the public result.
"""
