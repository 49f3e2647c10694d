"""The tests that `make quick` runs. Run as a script, this prints them as arguments for pytest.

Each package is listed with the files, or single tests, that exercise it. The examples in all the docstrings run too.
`test_quick.py` fails if a package has no entry or an entry does not exist. The whole selection should take about
100 seconds of CPU time, so add only tests that take a few seconds.
"""

QUICK_TESTS = {
    "_checker": ["tests/checker/test_raised_claims.py"],
    "_core.backends": ["tests/backends/test_backends.py", "tests/backends/test_linalg.py"],
    "_core.data": ["tests/data/test_masked.py", "tests/estimation/test_fit_inputs.py"],
    "_core.expressions": ["tests/model/test_expressions.py"],
    "_core.inference": ["tests/inference/test_queries.py", "tests/recursion/test_recursion.py"],
    "_core.model": ["tests/model/test_graph.py", "tests/model/test_saving.py"],
    "_core.series": ["tests/model/test_unrolling.py"],
    "_core.utilities": ["tests/cli/test_answers.py"],
    "_front.api": ["tests/sem/test_options.py"],
    "_front.cli": ["tests/cli/test_answers.py", "tests/cli/test_series_commands.py"],
    "_front.drawing": ["tests/test_figure_text.py"],
    "_front.report": ["tests/cli/test_answers.py"],
    "_io.cells": ["tests/formats/test_cells.py"],
    "_io.models": ["tests/sem/test_syntax.py"],
    "_io.summaries": ["tests/formats/test_summaries.py"],
    "_io.tables": ["tests/formats/test_tables.py"],
    "_io.time": ["tests/formats/test_histories.py"],
    "_numeric.design": ["tests/design/test_design.py::test_sensor_selection_against_brute_force"],
    "_numeric.fisher": ["tests/design/test_design.py::test_experiments_that_observe_different_nodes"],
    "_numeric.fit": ["tests/estimation/test_active_set.py", "tests/estimation/test_fit_inputs.py"],
    "_numeric.kalman": ["tests/kalman/test_filter.py"],
    "_numeric.likelihood": ["tests/likelihood/test_routes_agree.py"],
    "_numeric.parametrisation": ["tests/parametrisation/test_substitution.py"],
    "_numeric.queries": ["tests/inference/test_queries.py"],
    "_numeric.resampling": ["tests/estimation/test_fit_inputs.py"],
    "_numeric.sparse": ["tests/likelihood/test_routes_agree.py"],
    "_symbolic.constraints": ["tests/constraints/test_implied_constraints.py::test_kinds"],
    "_symbolic.coq": ["tests/coq/test_coq.py::test_opposite_verdicts_state_different_theorems"],
    "_symbolic.global_identifiability": ["tests/uniqueness/test_signed_swaps.py"],
    "_symbolic.independence": ["tests/proving/test_questions.py"],
    "_symbolic.local_identifiability": ["tests/proving/test_questions.py"],
    "_symbolic.matrix_formulas": ["tests/formulas/test_textbook.py"],
    "_symbolic.nesting": ["tests/constraints/test_nesting.py::test_textbook_cases"],
    "_symbolic.proof": ["tests/proving/test_questions.py"],
    "_symbolic.rings": ["tests/proving/test_questions.py"],
    "testing": ["tests/likelihood/test_routes_agree.py"],
}

if __name__ == "__main__":
    selected = {test for tests in QUICK_TESTS.values() for test in tests}
    print("gbn_sym", "tests/test_quick.py", *sorted(selected))
