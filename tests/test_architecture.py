"""Imports point one way, start-up stays light, and an installed copy works."""

import ast
import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

import ptw

#: A module imports only from its own package, and from the layers before its own.
LAYERS = [
    ["version", "errors", "limits", "interrupts"],
    ["build"],
    ["kernel_cache"],
    ["arrays"],
    ["keys", "textfile", "examples", "numerics", "storage"],
    ["data", "rules", "parallel"],
    ["scenario", "theory"],
    ["world", "plugins"],
    ["engines"],
    ["results", "real_trial"],
    ["planning", "report"],
    ["commands"],
    ["api", "cli"],
    ["__init__", "__main__"],
]


def imports():
    for path in (ROOT / "ptw").rglob("*.py"):
        home = path.relative_to(ROOT / "ptw").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "ptw":
                inside = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                yield from ((home, name, path.name) for name in inside if name != home)


def test_imports_point_one_way():
    level = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
    found = set(imports())
    assert len(found) > 100
    assert not {entry for entry in found if level[entry[1]] >= level[entry[0]]}


def test_help_imports_no_numerical_library():
    script = "import sys, ptw.cli; print({'numpy', 'pydantic', 'pandas'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_the_public_names():
    names = {"simulate", "exact", "analyze", "plan", "Rule", "Trials", "InputError", "RunError"}
    assert set(ptw.__all__) == names | {"__version__"}
    assert all(callable(getattr(ptw, name)) for name in names)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works_outside_the_checkout(tmp_path, source):
    def run(*command, **options):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    copy = tmp_path / "copy"
    for folder in ("ptw", "configs"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / file, copy)
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-build-isolation", "--no-index"],
    )
    if source == "wheel":
        run(*pip, "wheel", *offline, copy)
        (package,) = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for command in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
            run(*git, *command)
        package = f"git+{copy.as_uri()}"
    run(*pip, "install", *offline, "--target", "site", package)
    shutil.rmtree(copy)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    where = run(sys.executable, "-c", "import ptw; print(ptw.__file__)", env=environment)
    assert where.startswith(str(tmp_path))
    run(tmp_path / "site/bin/ptw", "init", "lecoutre-table2", env=environment)
    command = ["simulate", "lecoutre-table2.toml", "--replications", "100"]
    command += ["--report"] * (source == "wheel")  # its template must be packed too
    assert "Model II" in run(tmp_path / "site/bin/ptw", *command, env=environment)
