"""Fixtures and settings that all the tests share."""

import os
import shutil
import subprocess

import pytest
import references
import zoo
from hypothesis import HealthCheck, settings

# The number of random examples for each property. They are seeded, so every run tries the same ones.
EXAMPLES = int(os.environ.get("GBN_SYM_EXAMPLES", 60))
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    max_examples=EXAMPLES,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def fail_if_skipped_in_ci(report):
    """Turn a skip into a failure in CI, where it would mean that a tool such as R or Coq is missing."""
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"nothing may be skipped in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_if_skipped_in_ci((yield))


@pytest.fixture
def examples():
    return EXAMPLES


@pytest.fixture(scope="session", params=["made", "given"] if zoo.DATA.exists() else ["made"])
def shared(request, tmp_path_factory):
    """A folder of reference cases: those made here, lavaan's among them, and any that lie beside the project."""
    if request.param == "given":
        return zoo.DATA
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(lavaan)"]).returncode:
        pytest.skip("R's lavaan is not installed")
    return references.make(tmp_path_factory.mktemp("references"))


@pytest.fixture
def cli(capsys):
    """Run the command in this process, and return its status, output and notes."""
    from gbn_sym._front.cli import main

    def run(*args):
        status = main([str(arg) for arg in args])
        return status, *capsys.readouterr()

    return run
