"""Data that are longer than an unrolled network, or have a row for each step."""

import numpy as np
import pandas as pd
import pytest

import gbn_sym as gs

pytestmark = pytest.mark.filterwarnings("error")

ROWS = np.random.default_rng(0).normal(size=(30, 6))
WIDE = pd.DataFrame(ROWS, columns=[f"y{t}" for t in range(1, 7)])


def walk(steps, hidden):
    step = gs.Network()
    if hidden:
        step.add_node("x", hidden=True)
    step.add_node("y", parents={"x": 1} if hidden else None)
    name = "x" if hidden else "y"
    return gs.unroll(step, steps, {(name, name, 1): None})


@pytest.mark.parametrize("steps", [2, 5])
@pytest.mark.parametrize("hidden", [False, True])
def test_later_steps_are_reported(tmp_path, steps, hidden):
    WIDE.to_csv(tmp_path / "d.csv")
    net = walk(steps, hidden)
    for data in WIDE, gs.trajectories({"y": list(ROWS)}), tmp_path / "d.csv":
        with pytest.warns(UserWarning, match=f"go on to y6, but the network ends at y{steps}"):
            gs.moments(net, data)
        gs.moments(net, data, observed=net.observed)


def test_other_columns_raise_no_alarm():
    gs.moments(walk(6, True), WIDE.assign(id=1, x7=2.0, y2020=3.0))
    for text in [
        "f =~ a*y1 + a*y2 + a*y3",
        "f1 =~ y1 + y2\nf2 =~ a*y3 + a*y4",
        "y3 ~ b*y2\ny2 ~ b*y1",
        "y3 ~ b*y1 + b*y2",
    ]:
        gs.moments(gs.parse_model(text), WIDE)


def test_a_long_table_is_pointed_to_a_series(tmp_path):
    long = pd.DataFrame({"year": range(30), "y": ROWS[:, 0]})
    long.to_csv(tmp_path / "d.csv")
    for data in long, {"y": ROWS[:, 0]}, tmp_path / "d.csv":
        with pytest.raises(gs.DataError, match=r"one row for each step, make the model a gs\.Series"):
            gs.fit(walk(30, True), data)
