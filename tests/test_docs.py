"""The docs' examples run, print what the docs show, and leave no key out."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import tomli
from support import CONFIGS, ROOT

import ptw
from ptw.planning.keys import PlanKeys
from ptw.results.glossary import METRICS
from ptw.rules.table import RULES
from ptw.scenario import schema

PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def text(page):
    return PAGES[page].read_text("utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in text(page)])
def test_examples(cli, page):
    shutil.copytree(CONFIGS, "configs")
    printed = ""
    for before, kind, code in re.findall(r"(.*?)```(\w+)\n(.*?)```", text(page), re.DOTALL):
        prose = " ".join(before.split())
        if saved := re.findall(r"Save this as `(.+?)`", prose):
            Path(saved[-1]).write_text(code, "utf-8")
        elif kind == "toml":
            assert len(ptw.simulate(tomli.loads(code), workers=1, out="toml"))
        elif kind == "python":
            exec(code, {})
        elif kind == "sh":
            for line in code.replace("make run", "ptw simulate configs/starter.toml").splitlines():
                words = shlex.split(line, comments=True) if line.startswith("ptw ") else []
                if page != "report":
                    words = [word for word in words if word != "--report"]
                if words and not re.search("study|azt", line):
                    printed += cli(*words[1:]).out
        elif kind == "text":
            assert set(code.splitlines()) <= set(printed.splitlines())


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, _, anchor in re.findall(r"\]\(([^)#]*)(#([^)]*))?\)", text(page)):
        found = (PAGES[page].parent / target).read_text("utf-8")
        headings = re.findall(r"^#+ (.*)", found.lower(), re.MULTILINE)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings
        ]
    assert page == "README" or f"docs/{page}.md" in text("README")


def test_every_key_rule_and_metric_is_documented():
    manual = " ".join(map(text, ("scenarios", "testing", "results", "planning")))
    tables = [PlanKeys, *(t for t in vars(schema).values() if hasattr(t, "model_fields"))]
    for key in {key for table in tables for key in table.model_fields}:
        assert re.search(rf"`\[*{key}\b|[{{,] {key} =", manual), key
    for name, rule in RULES.items():
        assert all(f"`{word}`" in text("rules") for word in (name, *rule.Keys.model_fields))
    assert all(
        f"| `{metric}` | {meaning} |" in text("results") for metric, meaning in METRICS.items()
    )
    assert f"{len(RULES)} designs" in text("README")
