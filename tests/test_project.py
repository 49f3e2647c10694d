"""The manual, the examples, the library of proofs, the promises and the packaging."""

import contextlib
import io
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from zoo import ROOT

import gbn_sym as gs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run_and_print_what_they_show(page, tmp_path, monkeypatch):
    """Blocks marked `sh` set the project up or run for minutes; those marked `console` are run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    text, names, printed = page.read_text(), {}, io.StringIO()
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M):
        assert language in ("python", "console", "output", "sh", "text")
        if language == "python":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(compile(code, page.name, "exec"), names)
        elif language == "console":
            subprocess.run(["bash", "-e", "-c", code], check=True, stdout=subprocess.DEVNULL)
        elif language == "output":
            assert printed.getvalue() == code
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    "command", ["paper.py chain", "paper.py skip", "causal_effects.py", "sensor_placement.py", "complex_relay.py"]
)
def test_examples(command, tmp_path):
    script, *model = command.split()
    options = [*model, "--output", tmp_path] if model else []
    done = subprocess.run([sys.executable, ROOT / "examples" / script, *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert [path.stem for path in tmp_path.iterdir()] == model


@pytest.mark.parametrize("script", sorted((ROOT / "proofs").glob("*.py")), ids=lambda path: path.stem)
def test_the_library_of_proofs(script):
    proof, saved = runpy.run_path(script)["proof"], json.loads(script.with_suffix(".json").read_text())
    assert (gs.check(saved), saved["model"]) == (proof.claim, proof.certificate["model"])


def test_released_formats_still_open(tmp_path):
    folder = ROOT / "tests" / "released"
    lines = [line for version in "12" for line in (folder / f"certificates-{version}.jsonl").read_text().splitlines()]
    lines += (folder / "certificates-4.jsonl").read_text().splitlines()
    assert len(lines) == 35
    for line in lines:
        assert gs.check(certificate := json.loads(line)) == certificate["claim"]
    net = gs.read_model(folder / "model-1.json")
    assert_allclose(net.at({"w~z": 0}).cov("z"), [[1 * 2 + 9 * 3 + 1]])
    assert_allclose(net.at().mean(["z", "w"]), [1 - 1j / 3, 1])
    net.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["derived"].keys() == {"d"}


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_it_runs_when_installed_elsewhere(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "gbn_sym", source / "gbn_sym", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "-q"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    if route == "wheel":
        subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, source], check=True)
        (package,) = tmp_path.glob("*.whl")
    else:
        for command in ("init -q", "add .", "-c user.name=test -c user.email=test@example.org commit -qm test"):
            subprocess.run(["git", *command.split()], cwd=source, check=True)
        package = f"git+{source.as_uri()}"
    subprocess.run([*pip, "install", *offline, "--target", site, package], check=True)
    # With -S the editable install's hook is off, so a file that the package lacks cannot come from the checkout.
    libraries = [path for path in sys.path if path.endswith("-packages")]
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *libraries])}}
    output = subprocess.check_output([sys.executable, "-S", site / "bin" / "gbn-sym", "analyze"], text=True, **options)
    assert "locally identifiable" in output and "T[1,1]" in output


@pytest.mark.parametrize("skip", ["def test(): pytest.skip('absent')", "pytest.importorskip('absent_module')"])
def test_a_skipped_test_fails_in_ci(skip, tmp_path):
    (tmp_path / "test_skips.py").write_text(f"import pytest\n{skip}\n")
    command = [sys.executable, "-m", "pytest", "-p", "conftest", "-q"]
    for ci in ("", "true"):
        environment = os.environ | {"CI": ci, "PYTHONPATH": str(ROOT / "tests")}
        output = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout
        assert ("nothing may be skipped in CI" if ci else "1 skipped") in output
