import os

import pytest
import zoo
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    max_examples=int(os.environ.get("GBN_SYM_EXAMPLES", 60)),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def shared():
    if not zoo.DATA.exists():
        pytest.skip(f"the reference data are not at {zoo.DATA}; set GBN_SYM_DATA")
    return zoo.DATA


@pytest.fixture
def cli(capsys):
    """Run the command in this process, and return its status, output and notes."""
    from gbn_sym._cli import main

    def run(*args):
        status = main([str(arg) for arg in args])
        return status, *capsys.readouterr()

    return run
