"""The queries as formulas in matrix symbols of symbolic size: what `net.formulas()` returns.

This runs the K-recursion of the paper's section 2.3, and the queries of its sections 3.1 to 3.3, on matrix symbols.
SymPy's matrix expressions neither collect like terms through products nor factor them, and they slow down with depth.
So the work is done in a small algebra of noncommutative polynomials, and SymPy receives only the result. Start reading
at `formula_law.py`.

- `polynomial.py` is that algebra, and `formulas.py` turns a network's matrices into its elements.
- `formula_queries.py` chooses the shortest of several equivalent formulas for a query. `conditioning.py` supplies the
  candidates, and `regularity.py` says which inverses exist.
- `factoring.py` takes out common factors, and `translation.py` converts to and from SymPy.
- `symbol_table.py` knows what each symbol stands for. It uses `gradient.py` and `evaluation.py`.

`symbolic_law.py` is separate. It is the law behind `net.symbolic()`, whose formulas are in single entries.
"""
