"""The selection for `make quick` keeps up with the packages and the tests."""

from quick import QUICK_TESTS
from zoo import ROOT


def packages():
    """The second-level packages, and the first-level ones that have none."""
    source = ROOT / "gbn_sym"
    for top in source.glob("*/__init__.py"):
        for init in list(top.parent.glob("*/__init__.py")) or [top]:
            yield ".".join(init.parent.relative_to(source).parts)


def test_every_package_has_quick_tests():
    assert {package for package, tests in QUICK_TESTS.items() if tests} == set(packages())


def test_every_quick_test_exists():
    for tests in QUICK_TESTS.values():
        for test in tests:
            path, _, name = test.partition("::")
            assert (ROOT / path).is_file(), test
            assert not name or f"def {name}(" in (ROOT / path).read_text(), test
