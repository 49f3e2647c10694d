"""The manual's page of limits says what the code does."""

import re

from zoo import ROOT

from gbn_sym._checker import strict
from gbn_sym._core import limits as _limits

UNITS = {"": 1, "seconds": 1, "Mi characters": 2**20, "MiB": 2**20, "GiB": 2**30}


def test_every_limit_has_its_row_and_its_value():
    rows = re.findall(r"\| ([0-9,]+) ?([A-Za-z ]*) \| `(\w+)` \|$", (ROOT / "docs" / "limits.md").read_text(), re.M)
    stated = {name: int(number.replace(",", "")) * UNITS[unit] for number, unit, name in rows}
    constants = {name: value for name, value in vars(_limits).items() if name.isupper()}
    constants |= {name: value for name, value in vars(strict).items() if name.startswith("MAX_")}
    assert stated == constants
