"""The layers, and what users' tools see of the public names."""

import ast
import doctest
import graphlib
import inspect
import re
import subprocess
import sys

import pytest
from zoo import ROOT

import gbn_sym as gs

MODULES = ["backends", "models", "plots", "testing"]
SOURCES = {path: ast.parse(path.read_text()) for path in sorted((ROOT / "gbn_sym").rglob("*.py"))}
LAYERS = (ROOT / "docs" / "architecture.md").read_text().split("| Part |")[1].split("\n\n")[0].splitlines()
DEPTH = {part: k for k, row in enumerate(LAYERS) for part in re.findall(r"`([\w.]+)`", row.split(" | ")[0])}
PUBLIC = {name: getattr(gs, name) for name in gs.__all__}
PUBLIC |= {f"{m}.{name}": getattr(getattr(gs, m), name) for m in MODULES for name in getattr(gs, m).__all__}


def module_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return parts[:-1] if parts[-1] == "__init__" else parts


def part_of(module):
    """The longest name in the table that the module begins with."""
    names = (".".join(module[1:end]) for end in range(len(module), 1, -1))
    return next((name for name in names if name in DEPTH), None) if module[1:] else "__init__"


def imports():
    """Every import, wherever it stands: the importing module, the imported one, and the name taken from it."""
    modules = set(map(module_of, SOURCES))
    for path, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from ((module_of(path), tuple(alias.name.split(".")), None) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
                base += tuple(node.module.split(".")) if node.module else ()
                for name in (alias.name for alias in node.names):
                    yield module_of(path), (*base, name) if (*base, name) in modules else base, name


def test_imports_point_down_the_table_in_the_manual():
    assert DEPTH.keys() == {part_of(module_of(path)) for path in SOURCES}
    for source, target, _ in imports():
        if target[0] == "gbn_sym":
            above, below = part_of(source), part_of(target)
            assert above == below or DEPTH[above] < DEPTH[below], (source, target)


def test_no_modules_import_each_other_in_a_circle():
    graph = {}
    for source, target, _ in imports():
        graph.setdefault(source, set()).add(target)
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle


def test_no_packages_import_each_other_in_a_circle():
    """A topic is a package such as _io.tables, or a single module at that level."""
    graph = {}
    for source, target, _ in imports():
        if target[0] == "gbn_sym" and source[:3] != target[:3] and source[1:2] != ("_checker",):
            graph.setdefault(source[:3], set()).add(target[:3])
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("path", [path for path in SOURCES if path.stem == "__init__"], ids=lambda p: p.parent.name)
def test_each_package_says_what_it_does(path):
    assert ast.get_docstring(SOURCES[path])


def test_the_prover_and_the_checker_share_no_code():
    allowed = {"certify", "Claim", "InvalidCertificate", "Exhausted", "Inadmissible"}
    for source, target, name in imports():
        if source[1:2] == ("_checker",):
            assert target[:2] == ("gbn_sym", "_checker") or target[0] in sys.stdlib_module_names, source
        elif source[1:2] == ("_symbolic",) and source[2:3] != ("coq",) and target[:2] == ("gbn_sym", "_checker"):
            assert len(target) == 2 and name in allowed, (source, name)


def test_any_stands_only_behind_its_two_names():
    users = [path.name for path, tree in SOURCES.items() if any(getattr(n, "id", "") == "Any" for n in ast.walk(tree))]
    assert users == ["strict.py", "type_aliases.py"]


def test_no_test_imports_another():
    paths = list((ROOT / "tests").rglob("test_*.py"))
    names = "|".join(path.stem for path in paths)
    assert [path for path in paths if re.search(rf"^ *(from|import) [\w.]*\b({names})\b", path.read_text(), re.M)] == []


def test_the_public_names_are_those_in_the_manual():
    listed = set(re.findall(r"`gs\.([\w.]+)", (ROOT / "docs" / "api.md").read_text()))
    assert listed - set(MODULES) == PUBLIC.keys()
    assert {path.stem for path in (ROOT / "gbn_sym").iterdir() if path.name[0] != "_"} == {*MODULES, "py"}


@pytest.mark.parametrize("name", PUBLIC)
def test_help_gives_the_arguments_the_result_and_an_example(name):
    text = PUBLIC[name].__doc__
    assert doctest.DocTestParser().get_examples(text)
    if inspect.isfunction(PUBLIC[name]):
        signature, prose = inspect.signature(PUBLIC[name]), text.split(">>>")[0].partition("Args:")[2]
        assert [argument for argument in signature.parameters if not re.search(rf"\b{argument}\b", prose)] == []
        assert "Returns:" in text or signature.return_annotation == "None"


def test_users_code_has_real_types(tmp_path):
    """`assert_type` fails on Any as on any other wrong type."""
    options = ["--follow-imports=silent", "--ignore-missing-imports", "--config-file="]
    command = [sys.executable, "-m", "mypy", *options, "--cache-dir", tmp_path, ROOT / "tests" / "typed_usage.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    subprocess.run([sys.executable, ROOT / "tests" / "typed_usage.py"], check=True)
