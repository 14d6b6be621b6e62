"""Each figure in the docs' prose, and where it comes from. tests/quoting.py has the notation."""

import math
import re
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest
from quoting import Quote
from scipy import special
from support import CONFIGS, ROOT, exact, scenario, simulated

import ptw
from ptw.commands.studies import open_study
from ptw.numerics.dirichlet import DirichletPosterior
from ptw.numerics.folds import fold_count
from ptw.planning.lattice_passes import on_lattice
from ptw.planning.rate import SAFETY

PAPERS_TABLES = ("lecoutre-table", "bather-table", "simon-table", "wang-table")


def constant(words, *names):
    """Quote constants, each named from within ptw."""

    def values():
        found = [resolve_name(f"ptw.{name}") for name in names]
        return found if len(found) > 1 else found[0]

    return Quote(words, values)


def row(file, where):
    """Give the last row of a CSV file that fits."""
    return pd.read_csv(file).query(where).iloc[-1]


def arrest(metric, number):
    file = "results/arrest/summary.csv"
    return row(file, f"scenario == {number} and metric == '{metric}'").estimate


def arrest_worst_error():
    found = ptw.exact(CONFIGS / "arrest.toml", workers=1)
    return found.query("metric == 'worst_error'").estimate.max()


def arrest_first_look():
    looks = pd.read_csv("results/arrest/looks.csv").query("scenario == 2 and look == 1")
    return looks[looks.metric.str.startswith("stopped_")].estimate.sum()


def arrest_calibrated():
    plan = pd.read_csv("results/arrest-plan/plan.csv").iloc[0]
    return plan["stopping.decision.1.above"], plan["power"]


def errors_under_drift():
    rows = pd.read_csv("results/drift/summary.csv").query("metric == 'false_rejection'")
    return list(zip(rows.estimate, rows.mcse, strict=True))


def saved(name, metric, treatment=""):
    """Give a figure, with its error, of a file that a page has saved."""
    return simulated(f"{name}.toml", 10_000)[metric, treatment]


def designs(name):
    return len({one.name for one in open_study(CONFIGS / f"{name}.toml").scenarios})


def expected(*names):
    """Give the papers' figures. tests/test_papers.py holds ptw to the column `expected`."""
    files = [file for name in names for file in CONFIGS.glob(f"{name}*.expected.csv")]
    return pd.concat(map(pd.read_csv, files), ignore_index=True).fillna({"note": ""})


def noted(start):
    return expected(*PAPERS_TABLES).note.str.startswith(start).sum()


def agreement_with_the_print():
    count = expected(*PAPERS_TABLES).printed.count()
    return count, count - noted(("misprint", "off by", "not reproduced"))


def gaps(name, where):
    rows = expected(name).query(where)
    return (rows.expected - rows.printed).abs()


def simon_table_3():
    """Give the least and the greatest gap in the page's own table, which `make results` writes."""
    page = (ROOT / "docs/papers.md").read_text("utf-8")
    table = page.partition("<!-- simon-table3")[2].partition("<!-- end")[0]
    found = [float(a) - float(b) for a, b in re.findall(r"([\d.]+) \(([\d.]+)", table)]
    return min(found), max(found)


def bather_maximum():
    found = ptw.exact(CONFIGS / "bather-example1.toml", workers=1)
    rows = found.query("metric == 'selected' and treatment == 't1'")
    best = rows.loc[rows.estimate.idxmax()]
    return best.estimate, best["selection_bias.delta"]


def urn_of_one_ball():
    found = exact(scenario("model-I", 50, design={"n0": 1}), method="recurrence")
    return found["allocation", "t2"], found["allocation_sd", "t2"]


def fits(rule, success=(0.6, 0.8), design=(), method="enumerate", patients=2500, **keys):
    """Give the size that ptw offers when it refuses a larger trial."""
    with pytest.raises(ptw.InputError) as refusal:
        exact(scenario(rule, patients, success, design, **keys), method=method)
    return int(re.search(r"about ([\d,]+)", str(refusal.value))[1].replace(",", ""))


def lattice_fits():
    return fits("rpw", method="lattice")


def exact_test_fits():
    test = {"test": "score", "exact": "unconditional"}
    return fits("rpw", method="lattice", patients=1000, analysis=test)


def planned_exactly(**analysis):
    def quick(patients):
        keys = scenario(patients=patients, analysis={"test": "wald", **analysis})
        return on_lattice(open_study(keys).scenarios[0])

    return max(filter(quick, range(50, 250, 5)))


def safe_side():
    """Give the share of patients that the margin adds, by the normal approximation."""
    trials = resolve_name("ptw.commands.planning._TRIALS")
    power = 0.8 + SAFETY * math.sqrt(0.8 * 0.2 / trials)
    level = special.ndtri(0.975)
    return ((level + special.ndtri(power)) / (level + special.ndtri(0.8))) ** 2 - 1


def randomization_beside_a_better_arm():
    test = {"test": "randomization", "alternative": "greater", "resamples": 99}
    with pytest.warns(UserWarning, match="all arms are alike"):
        found = simulated(scenario("rpw", 60, (0.5, 0.5, 0.95), analysis=test), 4000)
    return found["rejection", "t2"]


def ordinal_error(prior, control, treatment):
    """Give the error of P(better) against draws from the two Dirichlets."""
    utilities, draws = np.array([0, 0.2, 0.5, 0.7, 0.9, 1]), 200_000
    alpha, random = prior + np.array([control, treatment]), np.random.default_rng(1)
    first, second = (random.dirichlet(one, draws) @ utilities for one in alpha)
    found = DirichletPosterior(alpha.T[..., None], utilities).better().item()
    return abs(found - np.mean(second > first)), 0.5 / math.sqrt(draws)


def shifted_risk():
    step = {"shape": "step", "size": -0.43, "at": 0.5}
    keys = scenario("complete", 2, None, treatments={"risk": [0.35, 0.35]}, trend=step)
    return exact(keys)["failures", ""] - 0.35


def prediction_draws():
    draws = resolve_name("ptw.numerics.sequential.EQUIVALENT_DRAWS")
    return draws, math.sqrt(0.05 * 0.95 / draws)


def groups(runs):
    return fold_count(runs), fold_count(runs) ** -0.5


QUOTED = {
    "README": [
        Quote("the error can reach {}", arrest_worst_error),
        Quote(
            "a power of {} and a type I error of {}",
            lambda: [arrest("rejection_better", 2), arrest("false_rejection", 1)],
        ),
        Quote("failures for {} designs", lambda: designs("azt")),
        Quote("up to about {~} patients on two arms", lattice_fits),
        constant(
            "Up to {} treatments or {} regimens, {} patients, and {} scenarios",
            "limits.TREATMENTS",
            "limits.REGIMENS",
            "limits.PATIENTS",
            "limits.SCENARIOS",
        ),
        Quote(
            "Of {} figures in the tables of its four source papers, {} agree",
            agreement_with_the_print,
        ),
        Quote("its {} powers come out higher", lambda: noted("not reproduced")),
        Quote(
            "{} are taken to be misprints, and {} of Bather's",
            lambda: [noted("misprint"), noted("off by")],
        ),
        Quote("All {} match", lambda: len(expected(*PAPERS_TABLES))),
    ],
    "tutorial": [
        Quote(
            "The power is {} and the type I error just under {<}",
            lambda: [arrest("rejection_better", 2), arrest("false_rejection", 1)],
        ),
        Quote("takes {} patients on average", lambda: arrest("sample_size", 2)),
        Quote("{} of those trials stop at the first look", arrest_first_look),
        Quote("the error can reach {}", arrest_worst_error),
        Quote("both bounds to {}, and the power falls to {}", arrest_calibrated),
    ],
    "analysis": [
        constant("exact where {} states", "engines.null_distribution._STATES"),
        constant("`resamples`, or {}", "real_trial.p_values.RESAMPLES"),
        constant("means over {} imputations", "engines.replay.IMPUTED"),
    ],
    "architecture": [
        Quote(
            "resolve to {} and normal outcomes reach {} SDs",
            lambda: [2.0**-32, -special.ndtri(2.0**-33)],
        ),
    ],
    "cluster": [
        Quote("a probability of one half needs {}", lambda: 0.5 * 0.5 / 0.001**2),
    ],
    "decisions": [
        Quote("as with {} draws, for an error of {} at a bound of 0.05", prediction_draws),
        constant(
            "At most {} responses may be to come (any number for P(better), but {} under",
            "stopping.exact_prediction._MOST_TABULATED",
            "stopping.exact_prediction._MOST_WITH_DROPOUT",
        ),
    ],
    "exact": [
        Quote("by the counts, to about {~} patients", lattice_fits),
        Quote("with at most about {~} patients, no `margin`", exact_test_fits),
        Quote(
            "within about {<} of a failure",
            lambda: 3 * resolve_name("ptw.results.frontier.TOLERANCE"),
        ),
        Quote(
            "{} states and about {~} GB",
            lambda: [
                resolve_name("ptw.limits.STATES"),
                resolve_name("ptw.engines.growth._BYTES") / 1e9,
            ],
        ),
        Quote("trend or selection bias | About {~}", lambda: fits("rpw", trend={"size": 1})),
        Quote("reach fewer states | About {~}", lambda: fits("zelen")),
        Quote("reach fewer states | About {~}", lambda: fits("block")),
        Quote("`drop-the-loser` | About {~}", lambda: fits("drop-the-loser")),
        Quote(
            "About {~}, or {~} under `gfu` 3",
            lambda: [fits("rpw", (0.5, 0.6, 0.7), {"gfu": gfu}) for gfu in (1, 3)],
        ),
        Quote("never repeats | About {~}", lambda: fits("model-II", design={"a": 0.3})),
        constant("probability is below {} is left out", "engines.lattice.NEGLIGIBLE"),
        constant("below a probability of {}", "engines.merging.NEGLIGIBLE"),
    ],
    "outcomes": [
        Quote(
            "and {~} when a hundred or more",
            lambda: ordinal_error(1, [0, 0, 0, 1000, 0, 0], [0, 0, 0, 100, 0, 0]),
        ),
        Quote(
            "near 0 the error can pass {>}",
            lambda: ordinal_error(0.01, [0, 0, 0, 3, 0, 0], [0, 0, 0, 3, 1, 0]),
        ),
    ],
    "papers": [
        Quote("n0 = 1 gives {} (SD {})", urn_of_one_ball),
        Quote(
            "sums to {} in print",
            lambda: (
                expected("lecoutre-table4")
                .query("design == 'Model II' and gfu == 1 and patients == 100")
                .printed.sum()
            ),
        ),
        Quote("agrees within {<}", lambda: gaps("lecoutre-table4", "note == ''").max()),
        Quote("maximum is {} at δ = {}", bather_maximum),
        Quote("by {} at most", lambda: gaps("bather-table2", "note != ''").max()),
        Quote("above the print**, by {} to {}", simon_table_3),
        Quote(
            "at 60 patients: {} successes",
            lambda: exact(
                scenario("optimal", 60, None, treatments={"success": {"distribution": "beta"}})
            )["successes", ""],
        ),
        Quote(
            "200 patients: {} successes",
            lambda: simulated(scenario("thompson", 200, (0.25, 0.35)), 10_000)["successes", ""],
        ),
    ],
    "optimize": [
        constant("allows {} candidates", "optimizing.optimizer._FEWEST_EXACT"),
        constant("up to {} candidates", "optimizing.simulated_search._MOST_POINTS"),
        constant("each constraint by {} errors", "planning.rate.SAFETY"),
    ],
    "planning": [
        Quote(
            "up to about {~} patients, or {~} under a margin",
            lambda: [planned_exactly(), planned_exactly(margin=-0.1, alternative="better")],
        ),
        constant("enumerated up to {} states", "planning.evaluator.QUICK_STATES"),
        constant(
            "by default {}, or {} under a randomization",
            "commands.planning._TRIALS",
            "commands.planning._NESTED_TRIALS",
        ),
        constant("its target by {} errors", "planning.rate.SAFETY"),
        Quote("by about {~} of the patients", safe_side),
        constant("from {} times as many fresh", "planning.confirm.CONFIRMATION_FACTOR"),
    ],
    "models": [
        Quote("error is about {~} with no model, and about {~} with", errors_under_drift),
        constant("A prior SD above {} on", "scenario.model_warnings._VAGUE_SD"),
        constant(
            "over {} cells (arms × periods × strata × intervals), {} coefficients, or {} comb",
            "limits.MODEL_CELLS",
            "limits.MODEL_COEFFICIENTS",
            "limits.MODEL_NODES",
        ),
    ],
    "endpoints": [
        Quote("It succeeds in about {} of trials", lambda: saved("gate", "stopped_success")),
        Quote("so it gets about {} of the patients", lambda: saved("net", "allocation", "t2")),
        constant("With fewer than {} pairs", "numerics.imputation.FEWEST_PAIRS"),
        constant("mean over {} imputations", "stopping.imputed.IMPUTATIONS"),
        constant("from the first {}.", "stopping.imputed.TO_CHOOSE"),
    ],
    "results": [
        Quote("over {} groups of trials, so it is itself good to about {}", lambda: groups(2)),
        Quote("down to {} and about {}", lambda: groups(10_000)),
    ],
    "scenarios": [
        Quote("of −0.43 takes a `risk` of 0.35 down to {}", shifted_risk),
        constant("| Treatments | {} |", "limits.TREATMENTS"),
        constant("| Endpoints besides the primary | {} |", "limits.ENDPOINTS"),
        constant("| Patients | {} |", "limits.PATIENTS"),
        constant("are ranked | {} |", "limits.HISTORY_PATIENTS"),
        constant(
            "`gittins` | {}; {} |",
            "rules.optimal.MOST_PATIENTS",
            "rules.bandits.MOST_GITTINS_PATIENTS",
        ),
        constant("| Replications | {} |", "limits.REPLICATIONS"),
        constant("| Scenarios in a file | {} |", "limits.SCENARIOS"),
        constant("on average | {} |", "limits.AWAITED"),
        constant("| Ordinal categories | {} |", "limits.CATEGORIES"),
        constant("strata | {}; {}; {} |", "limits.COVARIATES", "limits.LEVELS", "limits.STRATA"),
        constant("decisions | {}; {} |", "limits.LOOKS", "limits.DECISIONS"),
        constant("| Resamples | {} |", "limits.RESAMPLES"),
    ],
    "testing": [
        Quote(
            "at 0.5, 0.5 and 0.95 with 60 patients, a one-sided 5% test rejects for "
            "the second arm about {} of",
            randomization_beside_a_better_arm,
        ),
    ],
}

#: Numbers that ptw does not compute: a design's inputs, examples, papers' labels and timings.
GIVEN = {
    "README": ["with probability 0.986"],
    "tutorial": [
        "floor of 0.25 on both arms is also a cap of 0.75",
        "for 12% survival",
        "holds 0.05 at 60%",
        "With 0.986",
        "trusting the 12%",
    ],
    "architecture": ["about 10 ns"],
    "data-files": ["99.9 in single precision is 99.9"],
    # tests/numerics/test_dirichlet.py holds the posterior to this.
    "outcomes": ["within about 10⁻⁶"],
    "papers": [
        "one-sided at 95%",
        "θ = 0.5",
        "give power 0.90",
        "Table 2.1",
        "(2.8)",
        "(2.4)",
        "(2.1)",
    ],
    "report": ['"1 or 0.5"'],
    "results": ["`0.5` allows 0.05 and `0.500` allows 0.0005"],
    "testing": ["0.1 + 0.2 ties with 0.3"],
}
