"""Imports point one way, start-up stays light, and an installed copy works."""

import ast
import graphlib
import inspect
import os
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest
from support import ROOT

import ptw
from ptw.analyses.table import TESTS
from ptw.outcomes.table import OUTCOMES
from ptw.stopping.table import STOPPING

#: A module imports only from its own package, and from the layers before its own.
LAYERS = [
    ["version", "errors", "limits", "interrupts"],
    ["build"],
    ["kernel_cache"],
    ["arrays"],
    ["keys", "textfile", "examples", "numerics", "storage"],
    ["parts", "data", "parallel"],
    ["outcomes"],
    ["models"],
    ["setting"],
    ["rules", "analyses"],
    ["theory"],
    ["stopping"],
    ["catalog"],
    ["scenario"],
    ["world"],
    ["engines"],
    ["results", "real_trial"],
    ["planning"],
    ["optimizing"],
    ["reports"],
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


def modules():
    """Each module of the source, by its dotted name, as a syntax tree."""
    for path in sorted((ROOT / "ptw").rglob("*.py")):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        yield name, ast.parse(path.read_text("utf-8"))


def test_no_module_imports_itself_by_way_of_others():
    """Imports inside functions, and those for type checkers only, count too."""
    trees, graph = dict(modules()), {}
    for name, tree in trees.items():
        graph[name] = set()
        for node in (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                graph[name].add(inner if inner in trees else node.module)
    assert sum(len(imported & trees.keys()) for imported in graph.values()) > 1000
    graphlib.TopologicalSorter(graph).prepare()


def text_times_a_truth(tree):
    """The lines that repeat text or a list by something that is plainly true or false."""

    def is_sequence(node):
        text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        return text or isinstance(node, ast.JoinedStr | ast.List | ast.Tuple)

    def is_truth(node):
        called = isinstance(node, ast.Call) and getattr(node.func, "id", "") in (
            "bool",
            "any",
            "all",
        )
        negated = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
        return called or negated or isinstance(node, ast.Compare | ast.BoolOp)

    products = (
        n for n in ast.walk(tree) if isinstance(n, ast.BinOp) and isinstance(n.op, ast.Mult)
    )
    return [n.lineno for n in products if is_sequence(n.left) and is_truth(n.right)]


def test_no_text_is_built_by_arithmetic_on_truth_values():
    assert text_times_a_truth(ast.parse('"s" * (n > 1)\n[x] * bool(y)\n"-" * n')) == [1, 2]
    assert not [(name, line) for name, tree in modules() for line in text_times_a_truth(tree)]


def test_a_public_class_has_a_name_of_its_own():
    homes = defaultdict(list)
    for name, tree in modules():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(name)
    assert len(homes) > 200
    assert not {name: modules for name, modules in homes.items() if len(modules) > 1}


PARTS = {**TESTS, **STOPPING, **OUTCOMES}
#: What holds another kind of word that a part shares: a statistic, a column, a decision, a target.
OTHER_WORDS = {"kind", "statistic", "when", "target"}
STATISTICS = {"mann-whitney", "log-rank"}


def branches(source, own=()):
    """The lines that single out a test, stopping rule or outcome, other than those in `own`."""
    names = {name for name, part in PARTS.items() if part not in own}
    classes = {PARTS[name].__name__ for name in names}

    def word(node):
        return getattr(node, "attr", None) or getattr(node, "id", None)

    def naming(node):
        if isinstance(node, ast.Tuple | ast.List | ast.Set):
            return any(map(naming, node.elts))
        if isinstance(node, ast.Attribute):
            return node.attr == "name" and word(node.value) in classes
        return (isinstance(node, ast.Constant) and node.value in names) or word(node) in classes

    def singles_out(node):
        match node:
            case ast.Compare(left=left, comparators=others):
                sides = [left, *others]
                return any(map(naming, sides)) and OTHER_WORDS.isdisjoint(map(word, sides))
            case (
                ast.Subscript(slice=ast.Constant() as key, ctx=ast.Load())
                | ast.MatchValue(value=key)
            ):
                return naming(key)
            case ast.Dict(keys=keys):
                named = {getattr(key, "value", key) for key in keys if naming(key)}
                return len(named) > 1 and not named <= STATISTICS
            case ast.Call(func=ast.Name(id="isinstance" | "issubclass"), args=[_, kinds]):
                return not classes.isdisjoint(map(word, ast.walk(kinds)))
        return isinstance(node, ast.Attribute) and node.attr == "binary"

    return sorted({node.lineno for node in ast.walk(ast.parse(source)) if singles_out(node)})


def test_each_way_of_singling_out_a_part_is_found():
    lines = ['x.test == "wald"', 'rule in ("sprt", "urn")', 'words["survival"]', "setting.binary"]
    lines += ["isinstance(x, Bayes | int)", "x.rule != Spending.name", '{"t": 1, "score": 2}[x]']
    assert branches("\n".join([*lines, 'x.kind == "log-rank"'])) == [1, 2, 3, 4, 5, 6, 7]


def test_only_a_parts_own_file_singles_it_out():
    found = []
    for path in (ROOT / "ptw").rglob("*.py"):
        own = [part for part in PARTS.values() if Path(inspect.getfile(part)).samefile(path)]
        found += [f"{path}:{line}" for line in branches(path.read_text("utf-8"), own)]
    assert not found, "\n".join(found)


def test_help_imports_no_numerical_library():
    script = "import sys, ptw.cli; print({'numpy', 'pydantic', 'pandas'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_the_public_names():
    names = {"simulate", "exact", "analyze", "plan", "Rule", "Trials", "InputError", "RunError"}
    names |= {"optimize", "explain", "report"}
    names |= {"ArmModel", "Outcome", "Test", "Stopping"}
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
