"""The docs' examples run, print what the docs show and quote, and leave no key out."""

import re
import shlex
import shutil
from pathlib import Path
from typing import get_args

import pytest
import tomli
from quoted import GIVEN, QUOTED
from quoting import figures_in, prose_of
from support import CONFIGS, ROOT

import ptw
from ptw.analyses.table import TESTS
from ptw.keys import Keys, choices
from ptw.models.arms.table import ARM_MODELS
from ptw.optimizing.keys import OptimizeKeys
from ptw.outcomes.table import OUTCOMES
from ptw.planning.keys import PlanKeys
from ptw.results.glossary import METRICS
from ptw.rules.table import RULES
from ptw.scenario import schema
from ptw.stopping.table import STOPPING

PAGES = {path.stem: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
FEW = 200


def text(page):
    return PAGES[page].read_text("utf-8")


def commands(page, code, shown):
    """Unless the page shows what they print, simulations are cut short."""
    for line in code.splitlines():
        if line.startswith("ptw ") and "study" not in line:
            words = shlex.split(line, comments=True)[1:]
            if words[0] == "simulate" and not shown:
                words += ["--replications", FEW]
            yield [word for word in words if word != "--report" or page == "report"]


def run(cli, words):
    """Return what a command prints, unless it sends that to a file."""
    if ">" not in words:
        return cli(*words).out
    Path(words[-1]).write_text(cli(*words[:-2]).out, "utf-8")
    return ""


def follow(cli, page):
    shutil.copytree(CONFIGS, "configs")
    printed, blocks = "", re.findall(r"(.*?)```(\w+)\n(.*?)```", text(page), re.DOTALL)
    for place, (before, kind, code) in enumerate(blocks):
        prose = " ".join(before.split())
        if saved := re.findall(r"Save this as `(.+?)`", prose):
            Path(saved[-1]).write_text(code, "utf-8")
        elif quoted := re.findall(r"`(\S+)`, which holds", prose):
            assert tomli.loads(code) == tomli.loads(Path(quoted[-1]).read_text("utf-8"))
        elif kind == "toml":
            assert len(ptw.simulate(tomli.loads(code), replications=FEW, workers=1, out="toml"))
        elif kind == "python":
            exec(code, {})
        elif kind == "sh":
            shown = any(later[1] == "text" for later in blocks[place + 1 : place + 2])
            printed += "".join(run(cli, words) for words in commands(page, code, shown))
            for file in re.findall(r"(?m)^cat (\S+)", code):
                printed += Path(file).read_text("utf-8")
        elif kind == "text":
            assert set(code.splitlines()) <= set(printed.splitlines())


@pytest.mark.parametrize("page", [p for p in PAGES if "```" in text(p) or p in QUOTED])
def test_examples_and_quoted_figures(cli, page):
    follow(cli, page)
    prose = prose_of(text(page))
    assert not [fault for quote in QUOTED.get(page, ()) for fault in quote.faults(prose)]


@pytest.mark.parametrize("page", [page for page in PAGES if page != "performance"])
def test_no_quoted_figure_goes_unchecked(page):
    """A new figure goes in tests/quoted.py: in QUOTED if ptw gives it, and otherwise in GIVEN."""
    prose = prose_of(text(page))
    for quote in QUOTED.get(page, ()):
        prose = quote.pattern.sub(" ", prose)
    for words in GIVEN.get(page, ()):
        assert words in prose
        prose = prose.replace(words, " ")
    assert not figures_in(prose)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, _, anchor in re.findall(r"\]\(([^)#]*)(#([^)]*))?\)", text(page)):
        found = (PAGES[page].parent / target).read_text("utf-8") if target else text(page)
        headings = re.findall(r"^#+ (.*)", found.lower(), re.MULTILINE)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings
        ]
    for path in re.findall(r"`((?:ptw|tests|configs|docs)/[\w./-]*)`", text(page)):
        assert (ROOT / path).exists(), path
    assert page == "README" or f"docs/{page}.md" in text("README")


def words_of(kind, but=()):
    """The keys of a table, their choices, and the same for the tables inside it."""
    if not (isinstance(kind, type) and issubclass(kind, Keys)):
        return {word for part in get_args(kind) for word in words_of(part)}
    fields = {key: field.annotation for key, field in kind.known().items() if key not in but}
    return {*fields, *(w for one in fields.values() for w in (*choices(one), *words_of(one)))}


def undocumented(words, *pages):
    """An example does not count: a word must be in the prose, as code."""
    prose = re.sub(r"```.*?```", "", " ".join(map(text, pages)), flags=re.DOTALL)
    return set(words) - set(re.findall(r"[\w/-]+", " ".join(re.findall(r"`(.+?)`", prose))))


@pytest.mark.parametrize(
    ("table", "pages"),
    [
        (RULES, ["rules", "outcomes", "exact"]),
        (TESTS, ["testing", "endpoints", "platforms"]),
        (STOPPING, ["decisions", "endpoints", "outcomes", "platforms"]),
        (ARM_MODELS, ["models"]),
        (OUTCOMES, ["outcomes", "scenarios", "platforms"]),
    ],
)
def test_every_part_and_its_keys_are_documented(table, pages):
    assert not undocumented(table, pages[0])
    assert not undocumented({w for part in table.values() for w in words_of(part.Keys)}, *pages)


@pytest.mark.parametrize(("table", "page"), [(RULES, "rules"), (STOPPING, "decisions")])
def test_a_parts_row_gives_its_defaults(table, page):
    checked = 0
    for name, cell in re.findall(r"(?m)^\| `([\w-]+)` \| ([^|]*)\|", text(page)):
        fields = table[name].Keys.known() if name in table else {}
        for key, written in re.findall(r"`(\w+)` = ([\d.]+)(?=[,; ](?!−))", cell):
            if key in fields and fields[key].default is not None:
                assert fields[key].default == float(written), (name, key)
                checked += 1
    assert checked


def test_every_other_key_is_documented():
    trial = words_of(schema.TrialKeys, but=("treatments", "analysis", "model", "stopping"))
    assert not undocumented(trial, "scenarios", "endpoints", "platforms", "outcomes")
    assert not undocumented(words_of(schema.DesignKeys), "rules", "endpoints", "platforms")
    assert not undocumented(words_of(schema.WideTableKeys), "results")
    assert not undocumented(words_of(PlanKeys), "planning")
    assert not undocumented(words_of(OptimizeKeys), "optimize")
    assert f"{len(RULES)} allocation rules" in text("README")


def test_the_table_of_metrics_is_the_glossarys():
    table = text("results").partition("<!-- metrics -->")[2].partition("<!-- end -->")[0]
    assert re.findall(r"\| `(.+?)` \| (.+) \|", table) == list(METRICS.items())
