"""Regression weights in a ledger. Coq's quantities are polynomials, so each is one over a product of pivots."""

from __future__ import annotations

from gbn_sym._checker.atoms import Formula

from .ledger import MINUS, ONE, Ledger, Terms

Row = dict[int, Formula]


def solve_regression(ledger: Ledger, rows: dict[int, Row], hidden: int) -> tuple[Row, dict[int, int]]:
    """Row j has the covariances of j with the observed coordinates and the hidden one.

    Returns the weights, and for each row the fact that the weights on it give its entry for `hidden`.
    """
    order, history = list(rows), list[tuple[int, Row, int, Formula]]()
    for n, pivot in enumerate(order):
        for j in (j for j in order[n + 1 :] if pivot in rows[j]):
            factor = rows[j][pivot].by(rows[pivot][pivot], -1)
            history.append((j, rows[j], pivot, factor))
            changes = {i: x.by(factor).by(MINUS) for i, x in rows[pivot].items() if i != pivot}
            changed = {i: ledger.sum_of([rows[j][i], x]) if i in rows[j] else x for i, x in changes.items()}
            rows[j] = {i: x for i, x in rows[j].items() if i != pivot} | changed
    weights = {hidden: MINUS}
    for j in reversed(order):
        weights[j] = ledger.sum_of(
            [x.by(weights[i]).by(MINUS).by(rows[j][j], -1) for i, x in rows[j].items() if i != j]
        )

    def terms(row: Row) -> Terms:
        return [x.by(weights[i]) for i, x in row.items()]

    facts = {j: ledger.combine(terms(rows[j]), []) for j in order}
    triangular = dict(facts)
    for j, row, pivot, factor in reversed(history):
        facts[j] = ledger.combine(terms(row), [([ONE], facts[j]), ([factor], triangular[pivot])])
    return weights, facts
