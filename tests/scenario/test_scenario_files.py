"""Scenario files as people write and save them, and as they get them wrong."""

import codecs
import subprocess
import sys
from pathlib import Path

import pytest
from support import exact, scenario, simulated, write

import ptw

CLEAN = """title = "Étude"
patients = 20
replications = 1000
seed = 0
[treatments]
success = [0.6, 0.8]
[[design]]
rule = "model-II"
a = 0.5
"""


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "  \n\n  ").encode(),
        CLEAN.replace("model-II", " MODEL-ii ").encode(),
        CLEAN.replace("1000", "1e3").replace("= 20", "= 20.0").encode(),
        CLEAN.replace("[[design]]", "[design]").encode(),
    ],
)
def test_each_form_gives_the_clean_files_result(cli, raw):
    Path("clean.toml").write_text(CLEAN, "utf-8")
    Path("saved.toml").write_bytes(raw)
    assert cli("simulate", "clean.toml", "saved.toml", "--out", "out").out.count("Étude") == 2
    assert Path("out/clean/summary.csv").read_bytes() == Path("out/saved/summary.csv").read_bytes()


TABLE = {"file": "t.csv", "cell": "{regret:.2f}"}
BAD = [
    (scenario(patience=5), "patience: unknown key; did you mean 'patients'?"),
    (scenario(design={"gfuu": 1}), "design.gfuu: unknown key; did you mean 'gfu'?"),
    (scenario(design={"a": 0}), "design.a: rpw does not take it; remove it, or use model-II"),
    (scenario(design={"seed": 3}), "design.seed: belongs to the whole file"),
    (scenario("rwp"), "did you mean 'rpw'?"),
    (scenario(success=(60, 80)), "success: 60 is out of range; it must be at most 1 (for 60%"),
    (scenario(success=(0.5, float("nan"))), "treatments.success: nan cannot be used"),
    (scenario(success=(0.5, True)), "treatments.success: true cannot be used"),
    (scenario(success=(0.5,)), "treatments.success: lists 1; give 2 to 20"),
    (scenario(success=None), "treatments.success: missing"),
    (scenario(treatments={"sucess": [0.5, 0.5]}), "treatments.sucess: unknown key; did you mean"),
    (scenario(treatments={"success": [0.5] * 3, "names": ["a", "b"]}), "has 3 values for 2"),
    (scenario(treatments={"success": [0.5] * 2, "names": ["a", "A"]}), "a name is repeated"),
    (scenario(treatments={"success": [0.5] * 2, "sd": 1}), "treatments.sd: is for normal"),
    (scenario(design={"z0": [0.2, 0.3, 0.5]}), "design.z0: has 3 values for 2"),
    (scenario(design={"z0": [0.2, 0.3]}), "design.z0: sums to 0.5"),
    (scenario(design={"cap": 0.4}), "design.cap: is below an equal share"),
    (scenario(design={"name": "a\x1b[2J"}), "design.name: 'a\\x1b[2J' cannot be used"),
    (scenario(patients=0), "patients: 0 is out of range; it must be at least 1"),
    (scenario(patients=2.5), "patients: 2.5 cannot be used; give a whole number"),
    (scenario(patients="20"), "without quotes"),
    (scenario(patients=[]), "patients: is an empty list"),
    (scenario(delay=-1), "delay: -1 is out of range"),
    (scenario(delay={"distribution": "exponentail", "mean": 1}), "did you mean 'exponential'?"),
    (scenario(delay={"distribution": "fixed", "mean": 1, "sd": 1}), "delay.sd: distribution ="),
    (scenario(delay={"distribution": "fixed", "mean": [1, 2, 3]}), "delay.mean: has 3 values"),
    (scenario(horizon=10), "horizon: counts the trial's patients too"),
    (scenario(selection_bias={"delta": 0.3}), "success probability of 0.8 outside 0 to 1"),
    (scenario(selection_bias={"delta": 0.15}, trend={"size": 1}), "outside 0 to 1"),
    (scenario(selection_bias={"delta": 0.1, "favors": "t3"}), "no treatment is called 't3'"),
    (
        scenario(analysis={"test": "wald", "prior": [1, 1]}),
        'analysis.prior: test = "wald" does not',
    ),
    (scenario(analysis={"alpha": 0.05, "critical": 2}), "keep one"),
    (scenario(stopping={"rule": "sprt"}), "stopping.boundary: missing"),
    (scenario(stopping={"rule": "urn", "boundary": 3}), 'stopping.boundary: rule = "urn" does not'),
    (scenario(stopping={"rule": "posterior", "success": 0.9, "looks": [30]}), "stopping.looks"),
    (scenario(stopping={"rule": "spending", "looks": [10]}), 'or "randomization"'),
    (scenario("two-stage", design={"first": 2, "winner": 3, "loser": 1}), "make them agree"),
    (scenario("leader", success=(0.1, 0.2, 0.3)), "needs exactly two treatments"),
    (scenario(table=TABLE | {"file": "../t.csv"}), "table.file"),
    (scenario(table=TABLE | {"file": "Summary.csv"}), "table.file"),
    (scenario(table=TABLE | {"cell": "{regrett}"}), "did you mean 'regret'?"),
    (scenario(table=TABLE | {"cell": "{regret.__class__}"}), "no metric is called"),
    (scenario(table=TABLE | {"cell": "{regret:9999999f}"}), "not a cell's format"),
    (scenario(table=TABLE | {"rows": "patint"}), "did you mean 'patients'?"),
    (scenario(table=TABLE, delay=[0, 1]), "add 'delay' to rows or columns"),
    (scenario(table=TABLE | {"cell": "{rejection}", "treatments": "t1 or t2"}), "is a sum"),
    (scenario(treatments={"success": [0.5] * 2, "delay": 1}), "delay: belongs to the whole file"),
    (scenario(design={"test": "wald"}), "write it as analysis.test"),
    (scenario(analysis={"alternative": "one-sided"}), 'use "better" or "worse"'),
    (scenario("block", success=None, treatments={"mean": [7e6] * 2}, analysis={}), "subtract a"),
    (scenario(format=2), "upgrade ptw"),
]


@pytest.mark.parametrize(("keys", "words"), BAD, ids=[words[:40] for _, words in BAD])
def test_bad_input_names_the_file_key_and_fix_before_any_work(cli, keys, words):
    err = cli("simulate", write(scenario(), "good.toml"), write(keys), status=2).err
    assert err.startswith("error: trial.toml: ") and words in err and err.count("\n") == 1
    assert not Path("results").exists()


def test_files_and_folders_that_cannot_be_used(cli):
    assert "nope.toml: no such file" in cli("simulate", "nope.toml", status=2).err
    Path("broken.toml").write_text("patients = \n")
    assert "line 1" in cli("simulate", "broken.toml", status=2).err
    file = write(scenario())
    assert f"{file}/out" in cli("simulate", file, "--out", f"{file}/out", status=2).err
    assert "would share" in cli("simulate", file, file, status=2).err
    assert "workers" in cli("simulate", file, "--workers", 0, status=2).err


@pytest.mark.parametrize(
    ("line", "fix"),
    [("cap = 2/3", "as a decimal"), ("n0 = 10,000", "no comma"), ("name = rpw", "in quotes")],
)
def test_a_slip_in_toml_is_shown_with_its_fix(cli, line, fix):
    Path("trial.toml").write_text(CLEAN + line + "\n", "utf-8")
    err = cli("simulate", "trial.toml", status=2).err
    assert line in err and fix in err


HUGE = list(range(1, 1001))
PAST_A_LIMIT = [
    scenario(patients=10**6 + 1),
    scenario(replications=10**9 + 1),
    scenario(success=[0.5] * 21),
    scenario(patients=HUGE, delay=HUGE, design={"n0": HUGE, "u": HUGE}),
    scenario(delay=10**12),
    scenario(horizon=10**13),
    scenario(patients=10**6, delay={"distribution": "exponential", "mean": 10**5}),
    scenario("optimal", 10**6),
    scenario("gittins", 10**6),
    scenario(analysis={"test": "randomization", "resamples": 10**7}),
    scenario(patients=10**6, analysis={"test": "randomization"}),
    scenario("mann-whitney", 10**6, None, treatments={"mean": [0, 1]}),
    scenario(covariate=[{"name": f"x{n}", "levels": ["a", "b"]} for n in range(11)]),
    scenario(covariate=[{"name": "x", "levels": list(map(str, range(21)))}]),
    scenario(patients=1000, stopping={"rule": "posterior", "success": 0.9, "looks": HUGE}),
]
PAST_AN_EXACT_LIMIT = [
    scenario("thompson", 10**6),
    scenario("rpw", 10**6, [0.5] * 20, {"gfu": 3}),
    scenario("rpw", 10**6, delay=500_000, analysis={}),
    scenario(patients=10**6, delay=list(range(50))),
]


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory with setrlimit")
def test_every_limit_is_refused_under_a_cap_on_memory(tmp_path):
    jobs = [("simulate", keys) for keys in PAST_A_LIMIT] + [
        ("exact", k) for k in PAST_AN_EXACT_LIMIT
    ]
    files = [
        (verb, write(keys, str(tmp_path / f"{n}.toml"))) for n, (verb, keys) in enumerate(jobs)
    ]
    with (tmp_path / "long.toml").open("wb") as long:
        long.truncate(2**33)
    script = f"""
import os, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
import ptw
for verb, file in {[*files, ("simulate", long.name)]}:
    try:
        getattr(ptw, verb)(file)
    except ptw.InputError:
        print("refused")
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=200
    )
    assert done.stdout.split() == ["refused"] * (len(files) + 1), done.stderr


def test_sweeps_multiply_and_each_swept_key_has_a_column():
    delays = [0, {"distribution": "fixed", "mean": [[1], [2]]}]
    keys = scenario(
        patients=[4, 6], success=[[0.1, 0.2], [0.3, 0.4]], delay=delays, trend={"size": [0, 1]}
    ) | {"design": [{"rule": "rpw", "n0": [1, 2]}, {"rule": "model-II", "a": 0.5}]}
    frame = ptw.simulate(keys, replications=5)
    assert list(frame.columns) == [
        *("scenario", "design", "patients", "success", "delay", "trend.size", "n0"),
        *("metric", "treatment", "estimate", "mcse"),
    ]
    assert frame.groupby("design").scenario.nunique().to_dict() == {"rpw": 48, "model-II a=0.5": 24}
    assert set(frame.success) == {"0.1/0.2", "0.3/0.4"}


def test_a_scenarios_figures_do_not_depend_on_what_else_is_in_its_file():
    crowd = scenario(patients=[10, 20]) | {"design": [{"rule": "zelen"}, {"rule": "rpw"}]}
    among = ptw.simulate(crowd, replications=500).query("design == 'rpw' & patients == 20")
    assert list(among.estimate) == list(ptw.simulate(scenario(), replications=500).estimate)


def test_designs_meet_the_same_patients():
    rules = ("zelen", "drop-the-loser", "thompson")
    found = {simulated(scenario(rule, success=(0.4, 0.4)), 500)["successes", ""] for rule in rules}
    assert len(found) == 1


def test_a_delay_in_time_and_the_same_in_patients_agree():
    in_time = {"delay": {"distribution": "fixed", "mean": 0.3}, "accrual": {"rate": 10}}
    assert exact(scenario(patients=8, **in_time)) == pytest.approx(
        exact(scenario(patients=8, delay=3, accrual={"rate": 10}))
    )
    # A hair's difference between the arms takes the path of random delays, to the same trials.
    per_arm = in_time | {"delay": {"distribution": "fixed", "mean": [0.3, 0.300001]}}
    one, other = (simulated(scenario(**keys), 500) for keys in (in_time, per_arm))
    assert one["allocation", "t1"] == other["allocation", "t1"]
