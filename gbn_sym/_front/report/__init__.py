"""The analysis that `gbn-sym analyze` prints, as text, JSON or an HTML page. The paper has no such part.

Start with `run_analysis.py`, which runs the proofs and tests and returns an `Analysis` (`analysis.py`). `answers.py`
writes the verdicts that open it. `json_values.py` and `html_page.py` give the other two formats, and `latex.py` has
`gs.latex`. `work_bounds.py` keeps each stage short on a large model, and records what that leaves out.
"""
