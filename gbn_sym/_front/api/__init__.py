"""The public functions and classes, which `gbn_sym` exports. The paper has no such part.

Start with `network.py`, which has the class that users build, and `fitting.py`, which has `gs.fit`.

- Models: `network`, `series`, `grouped_network` and `selected_network`. `files` reads models and data.
- Fits: `fitting` and `rows` prepare the data. `fit_result` and `series_fit` have the results, and `comparison`,
  `modification_indices` and `twins` answer further questions about them.
- Planning: `bounds` has the Fisher information, and `design` optimises it.
- Proofs: `prove` makes certificates, and `check` verifies them.

Many imports stand inside functions, so that a plain fit does not load SymPy and `check` does not load NumPy.
"""
