"""Whole processes: a script that reads a CSV file, fits one model and prints it, beside the same script for a peer."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from fitting import factor_case
from measure import best, timed
from series_cases import shipped

READ = "import pandas as pd; table = pd.read_csv('data.csv')"


def run(folder, script, **environment):
    command = [sys.executable, "-W", "ignore", "-c", f"{READ}\n{script}"]
    subprocess.run(command, cwd=folder, env=os.environ | environment, check=True, capture_output=True)


def compared(case, table, ours, peer, theirs):
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "data.csv"), index=False)
        times = [best(partial(run, folder, script), 6)[0] for script in (f"import gbn_sym as gs; {ours}", theirs)]
    return {"case": f"a script: {case}", "ours": times[0], "peer": peer, "theirs": times[1]}


def scripts():
    text, table = factor_case(9, 3)
    nile, co2 = (
        pd.DataFrame({"y": shipped("nile").volume}),
        shipped("co2").resample("MS").mean().set_axis(["y"], axis=1),
    )
    level = "print(gs.fit(gs.models.structural(trend=False), table))"
    rows = [
        compared(
            "9 variables, 3 factors",
            table,
            f"print(gs.fit(gs.parse_model({text!r}), table))",
            "semopy",
            f"import semopy; model = semopy.Model({text!r}); model.fit(table); print(model.inspect())",
        ),
        compared(
            "local level",
            nile,
            level,
            "statsmodels",
            "import statsmodels.api as sm; print(sm.tsa.UnobservedComponents(table.y, 'llevel').fit().summary())",
        ),
        compared(
            "airline model",
            co2,
            "print(gs.fit(gs.models.arima((0, 1, 1), (0, 1, 1, 12)), table))",
            "statsmodels",
            "import statsmodels.api as sm\n"
            "print(sm.tsa.SARIMAX(table.y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit().summary())",
        ),
    ]
    with tempfile.TemporaryDirectory() as folder:
        nile.to_csv(Path(folder, "data.csv"), index=False)
        first = timed(partial(run, folder, f"import gbn_sym as gs; {level}", NUMBA_CACHE_DIR=folder))[0]
    return [*rows, {"case": "the first series after installing, which compiles the filter", "ours": first}]


CASES = {"scripts": scripts}
