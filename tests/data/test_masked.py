"""Masked arrays as data and as values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gbn_sym as gs


def test_a_masked_entry_is_never_read_as_its_filler():
    net, masked = gs.models.chain(), np.ma.masked_equal([1.2, -999], -999)
    assert_allclose(net.at().predict({"y1": masked}).mean["x1"], [[1, 0]])
    for use in (
        lambda: net.at().mean("x1", given={"y1": masked}),
        lambda: net.at({"T": np.ma.stack([masked, masked])}),
        lambda: net.do({"x1": masked}),
    ):
        with pytest.raises(gs.ModelError, match="NaN"):
            use()
    with pytest.raises(gs.DataError, match="nan"):
        gs.fit(gs.parse_model("y ~ x"), np.ma.masked_equal([[1, 0], [0, 1]], 0), n=10)
