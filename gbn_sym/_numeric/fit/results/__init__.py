"""What a fit reports once the search has ended: standard errors, tests, fit indices, tables and text.

The standard errors come from the Cramér-Rao bound of the paper's section 5.1, and the check for gauges from its section
5.2. The paper has no tests or fit indices. Ours follow lavaan's definitions, and each module cites its sources.

Start with `build_record.py`, which turns the local maxima into a `FitRecord` (`fit_record.py`), the base of `gs.Fit`.

- `standard_errors.py` has the information at the estimate, and `gauge_proof.py` asks for a proof if that is singular.
- `fit_statistics.py` has the chi-square tests and all the fit indices. They rest on `reference_models.py`, and
  `small_sample.py` corrects the test.
- `sandwich.py` (MLR) and `satorra_bentler.py` (MLM) have the robust errors and the scaled tests.
- `fitted_matrices.py` has the model's matrices at the estimate. From them, `path_table.py` computes standardised
  estimates and `score_tests.py` modification indices.
- `effects.py` estimates causal effects, and `independence_tests.py` tests implied independences without a fit.
- `diagnostics.py` tests the innovations of a series, and `series_terms.py` finds the role of each of its parameters.
- `tables.py` and `text.py` format the results.

To add a fit index:

1. Add a property to `FitStatistics` in `fit_statistics.py`, next to `cfi`, and cite its source there.
2. In `_front/api/fit_result.py`, add a property to `Fit` that returns it, and name it in the class's docstring. Add the
   name to `FIT_INDICES`, which the summary, the report and the JSON all read.
3. Name it where `docs/fitting.md`, `docs/sem.md` and `docs/migrating.md` list `tli`, and test it against a peer.
"""
