"""Reports: what they state, what they draw, and that both routes to them agree."""

import csv
import html
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import tomli_w
from scipy import stats

from ptw.commands.read_run import read_run
from ptw.commands.reporting import write_report
from ptw.commands.run_options import RunOptions
from ptw.commands.studies import open_study, run_study
from ptw.errors import InputError
from ptw.reports import (
    allocation_picture,
    examples_picture,
    power_picture,
    shares_picture,
    study_report,
    sweep_pictures,
    trial_pictures,
)
from ptw.reports.endings_table import endings
from ptw.reports.looks_table import looks_tables
from ptw.reports.outline import Outline, is_null
from ptw.reports.page import ReportTable
from ptw.reports.selection import pictured_scenarios
from ptw.reports.study import study_page
from ptw.reports.trial_sample import TrialSample
from ptw.results.simulated import Machines
from ptw.scenario.study import show
from ptw.storage import ResultFolder

CONFIGS = Path(__file__).parents[2] / "configs"
ODD = "_<b>$x^2$&"
EXACT = {
    "title": "</title><i>A & B",
    "patients": 11,
    "treatments": {"names": ["=old", "<u>新$a$"], "success": [[0.3, 0.8], [0.3, 0.3]]},
    "analysis": {},
    "design": [{"name": ODD, "rule": "rpw"}, {"rule": "complete"}],
}
PLAIN = {"patients": 20, "seed": 4, "treatments": {"success": [0.3, 0.8]}, "replications": 300}


def run_of(document, method=None, folder=None):
    options = RunOptions(Machines(1), method, report=folder is not None)
    return run_study(open_study(document), options, folder)


def report_in(folder):
    paths = [folder / "report.html", *folder.glob("figures/*")]
    return {path.name: path.read_bytes() for path in paths}


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    with ResultFolder(tmp_path_factory.mktemp("exact")) as folder:
        run_of(EXACT, "enumerate", folder)
    return folder.path


@pytest.fixture
def drawn(monkeypatch):
    """Each picture's figure and caption by name, in place of its SVG."""
    found = {}

    def keep(figure, name, heading, *caption):
        found[name] = figure, " ".join(caption)

    for module in (
        allocation_picture,
        examples_picture,
        power_picture,
        shares_picture,
        sweep_pictures,
    ):
        monkeypatch.setattr(module, "picture", keep)
    return found


def test_a_report_from_the_folder_is_the_same_bytes_whatever_the_settings(exact, tmp_path):
    folder = shutil.copytree(exact, tmp_path / "copy")
    (folder / "report.html").unlink()
    with ResultFolder(folder) as results:
        results.publish({"figures/ptw-stale.svg": b"old"})
    (folder / "figures/mine.svg").write_text("mine")
    with matplotlib.rc_context({"font.size": 30}):
        before = dict(matplotlib.rcParams)
        assert write_report(folder) == folder / "report.html"
        assert dict(matplotlib.rcParams) == before
    assert report_in(folder) == report_in(exact) | {"mine.svg": b"mine"}


def test_a_simulated_run_is_read_back_whole(tmp_path):
    document = PLAIN | {"design": {"rule": "rpw"}, "delay": [0, 2], "replications": 1}
    with ResultFolder(tmp_path) as folder:
        run = run_study(open_study(document), RunOptions(Machines(1)), folder)
    np.testing.assert_equal(read_run(tmp_path).figures, run.figures)


def test_names_stay_text_and_the_page_stands_alone(exact):
    page = (exact / "report.html").read_text("utf-8")
    assert not any(raw in page for raw in ("<b>$", "<u>", "<i>A"))
    assert "not a validated system for randomizing real patients" in page
    ids = re.findall(r' id="([^"]+)"', page)
    assert len(ids) == len(set(ids))
    assert {link.lstrip("#") for link in re.findall(r'(?:href="|src="|url\()([^")]+)', page)} <= {
        *ids
    }
    pictures = list(exact.glob("figures/ptw-*.svg"))
    assert len(pictures) == 5
    for path in pictures:
        assert path.read_text("utf-8") in page
        assert ODD in "".join(ElementTree.parse(path).getroot().itertext())


def test_the_table_has_the_summarys_figures(exact):
    page = (exact / "report.html").read_text("utf-8")
    with (exact / "summary.csv").open(encoding="utf-8") as file:
        failures = [float(r["estimate"]) for r in csv.DictReader(file) if r["metric"] == "failures"]
    rows = re.findall(r"<tr><td>.*", page.partition("Main figures")[2])[:4]
    shown = [float(re.findall(r">([^<]+)</td>", row)[3]) for row in rows]
    assert shown == pytest.approx(failures, rel=5e-4)
    assert shown[2] == 11 * 0.45


def test_the_command_reruns_as_typed(exact, tmp_path):
    folder = shutil.copytree(exact, tmp_path / "copy")
    command = re.search("<pre>(.*)</pre>", (folder / "report.html").read_text("utf-8"))[1]
    words = [word for word in shlex.split(html.unescape(command)) if word != "--report"]
    subprocess.run([sys.executable, "-m", *words], cwd=folder, check=True, capture_output=True)
    for name in ("summary.csv", "manifest.json"):
        assert (folder / "rerun" / name).read_bytes() == (folder / name).read_bytes()


@pytest.mark.parametrize(
    ("name", "damage", "said"),
    [
        ("manifest.json", None, "has no manifest.json"),
        ("manifest.json", lambda text: text[:50], "not a manifest"),
        ("manifest.json", lambda t: t.replace('"plugins": {', '"plugins": {"a": "a.py"'), "a.py"),
        ("summary.csv", None, "summary.csv: cannot be read"),
        ("summary.csv", lambda text: text[: text.index("\n4,")], "scenario 4 lacks"),
        ("summary.csv", lambda text: text.replace(",11,", ",12,"), "row 2 does not match"),
        ("recurrence.csv", lambda text: text[: text.rindex("\n4,")], "cut short"),
        ("distribution.csv", lambda text: text.replace(",0.2", ",0.9"), "do not sum to 1"),
    ],
)
def test_a_damaged_folder_is_refused_and_left_alone(exact, tmp_path, name, damage, said):
    folder = shutil.copytree(exact, tmp_path / "copy")
    text = (folder / name).read_text("utf-8")
    (folder / name).write_text(damage(text), "utf-8") if damage else (folder / name).unlink()
    with pytest.raises(InputError, match=said):
        write_report(folder)
    assert report_in(folder) == report_in(exact)


def test_a_missing_folder_is_not_created(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        write_report(tmp_path / "none")
    assert not (tmp_path / "none").exists()


def test_exact_pictures_draw_the_closed_forms(exact, drawn):
    trial_pictures.trial_pictures(Outline(read_run(exact)))
    urn = drawn["allocation"][0].axes[0]
    # After one patient the second arm has a second ball with probability (0.8 + 0.7) / 2.
    assert urn.lines[0].get_xydata()[:2] == pytest.approx(np.array([[1, 0.5], [2, 1.75 / 3]]))
    assert urn.lines[1].get_ydata()[0] == pytest.approx(0.7 / 0.9)
    coin = drawn["shares"][0].axes[2]
    heights, edges, _ = coin.patches[0].get_data()
    counts = np.round((edges[1:] + edges[:-1]) / 2 * 11)
    assert heights == pytest.approx(stats.binom.pmf(counts, 11, 0.5))
    assert not any("worse" in axes.get_title("left") for axes in drawn["shares"][0].axes)
    assert urn.collections and not drawn["allocation"][0].axes[2].collections


def test_the_risk_of_more_on_a_worse_arm_is_over_every_adaptive_panel(drawn):
    trial_pictures.trial_pictures(
        Outline(run_of(EXACT | {"patients": 3, "design": {"rule": "zelen"}}, "auto"))
    )
    said = [axes.get_title("left").splitlines()[-1] for axes in drawn["shares"][0].axes]
    # It has at least two of the three: on it and staying, leaving and back, or coming and staying.
    risk = (0.3 + 0.7 * 0.2 + 0.2 * 0.3) / 2
    assert said == [f"more on a worse arm: {risk:.1%}", "no arm is worse"]


def test_power_labels_give_the_type_one_error(exact, drawn):
    run = read_run(exact)
    power_picture.power_picture(Outline(run))
    found = [{(f.metric, f.treatment): f.estimate for f in some} for some in run.figures]
    (axes,) = drawn["power"][0].axes
    point = [found[0]["failures", ""], found[0]["rejection_better", ""]]
    assert axes.lines[0].get_xydata().tolist() == [point]
    assert f"{ODD} ({found[1]['rejection', '']:.3f})" in [text.get_text() for text in axes.texts]


def test_a_sweep_is_drawn_in_order_against_the_value_that_moves(drawn):
    success = {"success": [[0.3, 0.9], [0.3, 0.5], [0.3, 0.7]]}
    document = {"patients": [4, 8], "treatments": success, "design": {"rule": "complete"}}
    sweep_pictures.sweep_pictures(Outline(run_of(document, "auto")))
    figure = drawn["sweep"][0]
    assert figure.get_supxlabel() == "Success probability on t2"
    lines = [line.get_xydata() for line in figure.axes[1].lines if len(line.get_xdata())]
    for line, patients in zip(lines, (4, 8), strict=True):
        wanted = [[p, patients * (0.7 + 1 - p) / 2] for p in (0.5, 0.7, 0.9)]
        assert line == pytest.approx(np.array(wanted))


def test_a_sample_is_the_runs_own_trials_under_stopping():
    stopping = {"rule": "posterior", "every": 4, "success": 0.9}
    keys = {"stopping": stopping, "analysis": {"test": "bayes", "prior": [3, 3]}}
    run = run_of(PLAIN | keys | {"design": {"rule": "rpw"}})
    sample, outline = TrialSample(run.study.scenarios[0], 1, 100, exact=False), Outline(run)
    sizes = sample.assigned.sum(axis=0)
    assert sizes.min() < sizes.max()
    assert sizes.mean() == pytest.approx(outline.figure(sample.scenario, "sample_size").estimate)
    assert np.isfinite(sample.probabilities).sum(axis=0).tolist() == sizes.tolist()
    assert [len(trial) for trial in sample.examples] == sizes[:3].tolist()


def test_a_long_trial_is_followed_only_so_far():
    study = open_study(PLAIN | {"patients": 1_000_000, "design": {"rule": "rpw"}})
    sample = TrialSample(study.scenarios[0], 1, 50, exact=False)
    assert sample.cut_short and sample.probabilities.shape == (50, 300)


def page_of(folder):
    return html.unescape((folder / "report.html").read_text("utf-8"))


def table_in(page, caption):
    rows = re.findall(r"<tr>.*", page.partition(caption)[2].partition("</table>")[0])
    header, *rest = (re.findall(r">([^<]*)</t[dh]>", row) for row in rows)
    return [dict(zip(header, row, strict=True)) for row in rest]


@pytest.fixture(scope="module")
def looked(tmp_path_factory):
    """A bad event, the control last, and 29 looks."""
    decisions = [
        {"when": "better", "above": {"by_look": [0.99] * 29 + [0.9]}, "then": "success"},
        {"when": "worse", "above": 0.9, "then": "harm", "name": "a/b"},
    ]
    folder = tmp_path_factory.mktemp("looks")
    document = {
        "patients": 30,
        "replications": 400,
        "seed": 2,
        "treatments": {"names": ["=new", "old"], "control": "old", "risk": [0.2, 0.4]},
        "stopping": {"every": 1, "decision": decisions},
        "design": {"rule": "complete", "burn_in": 4},
    }
    (folder / "a.toml").write_text("horizon = 100.000\n" + tomli_w.dumps(document))
    with ResultFolder(folder) as results:
        return folder, run_of(folder / "a.toml", None, results)


def test_looks_and_warnings_are_read_back(looked):
    folder, run = looked
    np.testing.assert_equal(read_run(folder).looks, run.looks)
    assert study_report(read_run(folder))["report.html"] == report_in(folder)["report.html"]
    assert "was read as 100" in page_of(folder) and "inside the burn-in" in page_of(folder)


def test_the_table_by_look_adds_up_to_the_summary(looked):
    folder, run = looked
    found = {(f.metric, f.treatment): f.estimate for f in run.figures[0]}
    rows = table_in(page_of(folder), "By look")
    assert [rows[0]["Look"], rows[-1]["Look"], rows[-1]["Patients"]] == ["1–2", "29–30", "30.0"]
    assert [row["Bound of decision 1"] for row in rows[-2:]] == ["0.99000", "0.90000"]
    for column, metric in (("with a winner", "stopped_success"), ("for harm", "stopped_harm")):
        assert sum(float(row[f"Ends {column}"]) for row in rows) == pytest.approx(found[metric, ""])


def test_benefit_harm_and_events_are_told_apart(looked):
    folder, run = looked
    found = {(f.metric, f.treatment): f.estimate for f in run.figures[0]}
    (row,) = table_in(page_of(folder), "Main figures")
    assert found["rejection_worse", ""] > 0.01
    for column, key in {
        "Share on “=new”": ("allocation", "=new"),
        "Expected events among those enrolled": ("failures", ""),
        "Probability of declaring benefit": ("rejection_better", ""),
        "Probability of “a/b”": ("decision.a/b", ""),
    }.items():
        assert float(row[column].split()[0]) == pytest.approx(found[key], rel=0.02)
    assert "A filled dot is a patient with no event" in page_of(folder)


def test_a_cut_table_of_looks_is_refused(looked, tmp_path):
    file = shutil.copytree(looked[0], tmp_path / "copy") / "looks.csv"
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:50]))
    with pytest.raises(InputError, match=r"looks\.csv: .* lacks looks"):
        read_run(file.parent)


@pytest.mark.parametrize("command", ["simulate", "exact"])
def test_a_folder_of_version_1_gives_a_report_that_claims_no_direction(command, tmp_path, drawn):
    folder = shutil.copytree(CONFIGS.parent / "tests/format-1" / command, tmp_path / "old")
    write_report(folder)
    assert "Probability of rejecting" in table_in(page_of(folder), "Main figures")[0]


@pytest.mark.parametrize(("name", "regret"), [("survival", "regret_total"), ("ordinal", "regret")])
def test_other_outcomes_weigh_power_against_regret(name, regret, drawn):
    run = run_study(open_study(CONFIGS / f"{name}.toml", replications=30), RunOptions(Machines(1)))
    outline = Outline(run)
    power_picture.power_picture(outline)
    (axes,), hoped = drawn["power"][0].axes, run.study.scenarios[1]
    point = [outline.figure(hoped, metric).estimate for metric in (regret, "rejection_better")]
    assert axes.lines[0].get_xydata().tolist() == [pytest.approx(point)]


@pytest.fixture(scope="module")
def swept():
    """Two designs that stop and one that does not, under three truths and two delays."""
    win = {"name": "win", "when": "better", "above": 0.9, "then": "success"}
    stopping = {"stopping": {"every": 8, "decision": win}}
    designs = [{"rule": "complete", "analysis": {}}, {"rule": "block"} | stopping]
    keys = {
        "treatments": {"risk": [[0.5, 0.5], [0.6, 0.2], [0.3, 0.3]]},
        "delay": [2, 0],
        "design": [*designs, {"rule": "rpw"} | stopping],
        "plan": {"find": "critical", "type_i_error": 0.04},
    }
    return run_of(PLAIN | keys)


def test_each_design_is_shown_in_the_same_settings(swept):
    outline = Outline(swept)
    cases = [(risk, name) for risk in ("0.6/0.2", "0.5/0.5") for name in outline.designs]
    assert [(show(s.value("risk")), s.name) for s in pictured_scenarios(outline)] == cases
    assert {scenario.value("delay") for scenario in pictured_scenarios(outline)} == {2}
    note, *tables = looks_tables(outline)
    titles = [f"By look: {name}, risk = {risk}" for risk, name in cases if name != "complete"]
    assert [table.caption for table in tables] == titles and "with delay = 2" in note


def test_many_scenarios_still_say_how_the_trials_end(swept):
    (header, *rows), _ = endings(Outline(swept))
    row = dict(zip(header, rows[-1], strict=True))
    found = {(f.metric, f.treatment): f.estimate for f in swept.figures[-1]}
    assert {one[0] for one in rows} == {"block", "rpw"}
    assert float(row["“t2” wins"]) == pytest.approx(found["won", "t2"], abs=1e-4)
    assert float(row["Size: 5%"]) == found["sample_size_q05", ""] and "Reversed" in row


def test_pictures_join_no_unordered_values_repeat_nothing_and_mark_the_level(swept, drawn):
    outline = Outline(swept)
    sweep_pictures.sweep_pictures(outline)
    power_picture.power_picture(outline)
    assert not {"sweep-decision.win", "sweep-failures"} & drawn.keys()
    lines = drawn["sweep-false_rejection"][0].axes[0].lines
    assert {line.get_linestyle() for line in lines if line.get_marker() != "None"} == {"None"}
    assert list(lines[-1].get_ydata()) == [0.04, 0.04]
    one, other = drawn["power"][0].axes
    assert one.get_ylim() == other.get_ylim()


def test_under_a_margin_the_null_is_at_the_margin():
    keys = {"treatments": {"risk": [[0.3, 0.3], [0.3, 0.4]]}, "design": {"rule": "complete"}}
    test = {"margin": -0.1, "alternative": "better"}
    scenarios = open_study(PLAIN | keys | {"analysis": test}).scenarios
    assert [is_null(scenario) for scenario in scenarios] == [False, True]


def test_a_wide_table_is_split_with_nothing_lost():
    row = ["name", *(f"{column:.12f}" for column in range(20))]
    parts = [rows[1] for rows in ReportTable([["h"] * 21, row]).printed_parts()]
    assert len(parts) > 1 and all(part[0] == "name" for part in parts)
    assert [cell for part in parts for cell in part[1:]] == row[1:]


def test_naming_the_files_loads_no_drawing_library():
    code = "import sys, ptw.reports.files; sys.exit(len({'matplotlib', 'jinja2'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        (
            [None, "mine, c=2"],
            ["thompson, burn-in 4, exponent 0.5, floor t1 0.1 t2 0.2", "mine, c=2"],
        ),
        (["a power=1", "a, exponent 1"], ["a power=1", "a, exponent 1"]),
    ],
)
def test_keys_in_a_name_are_put_in_words_unless_two_names_would_clash(names, shown):
    keys = {"rule": "thompson", "burn_in": 4, "power": 0.5, "floor": {"t1": 0.1, "t2": 0.2}}
    designs = [keys | ({"name": name} if name else {}) for name in names]
    page = study_page(run_of(PLAIN | {"design": designs}))
    assert [term.name for term in page.sections["Designs"]] == shown


def test_a_plan_with_a_stop_that_is_not_binding_reports_one_design(cli):
    decisions = [
        {"when": "better", "above": 0.99, "then": "success"},
        {"when": "better", "below": 0.2, "then": "futility", "binding": False},
    ]
    keys = {
        "patients": 16,
        "seed": 1,
        "treatments": {"success": [0.2, 0.7]},
        "stopping": {"every": 8, "decision": decisions},
        "design": {"rule": "thompson", "burn_in": 8},
    }
    Path("one.toml").write_text(tomli_w.dumps(keys))
    cli("plan", "one.toml", "--find", "critical", "--report", "--out", "out")
    page = page_of(Path("out"))
    assert "studies the design “thompson, burn-in 8”." in page and "burn_in=" not in page
    assert "It allows for overruling the stops that are not binding" in page
    assert "thompson, burn-in 8, under the null, binding only" in page


def test_long_names_that_differ_at_the_end_are_told_apart(drawn):
    names = [f"an urn with a name that goes on and on, {end}" for end in ("one", "two")]
    run = run_of(PLAIN | {"design": [{"name": name, "rule": "rpw"} for name in names]})
    sweep_pictures.sweep_pictures(Outline(run))
    labels = drawn["designs"][0].axes[0].get_yticklabels()
    assert [label.get_text().replace("\n", " ") for label in labels] == names
