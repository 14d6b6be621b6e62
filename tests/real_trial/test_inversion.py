"""The figures that come from simulating a design, against exact sums and closed forms."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from support import ERRORS

import ptw
from ptw.real_trial.inversion.curve import STEP, TailCurve
from ptw.real_trial.inversion.other_endpoints import latent_correlation
from ptw.real_trial.inversion.tails import Tail

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PAIRS = {"rule": "block", "size": 2}
TRIALS = 2_000
#: The Monte Carlo errors of a median and of a 95% limit, in standard errors of the effect.
OF_A_MEDIAN = 1.25 / math.sqrt(TRIALS)
OF_A_LIMIT = 2.7 / math.sqrt(TRIALS)


def analyzed(data, keys, **options):
    """Return the rows by metric and treatment, and the notes."""
    options = {"alternative": "better", "workers": 1, "adjusted_trials": TRIALS} | options
    found = ptw.analyze(data, design={"seed": 1, "design": PAIRS} | keys, **options)
    rows = {(row.metric, row.treatment): row for row in found.itertuples()}
    return rows, " ".join(found.attrs["notes"])


def figures(row):
    return np.array([row.estimate, row.lower, row.upper])


def stops(looks, *decisions):
    return {"stopping": {"looks": looks, "decision": list(decisions)}}


def z_above(bound):
    return {"when": "z", "above": bound, "then": "success"}


def alternating(**arms):
    """Return a row for each patient, with the arms taking turns."""
    outcomes = np.column_stack(list(arms.values())).ravel()
    return pd.DataFrame({"arm": np.resize(list(arms), len(outcomes)), "outcome": outcomes})


def restricted_control(successes, sizes, effect):
    """Maximize the likelihood of the control's rate, given the difference."""

    def deviance(control):
        return -stats.binom.logpmf(successes, sizes, [control, control + effect]).sum()

    bounds = (max(0, -effect), min(1, 1 - effect))
    return optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-9}).x


def score_z(successes, sizes, effect):
    """Return Farrington and Manning's z, finding the control's rate by bisecting its score."""
    successes, sizes = np.array(successes, float), np.array(sizes, float)
    low = np.full(successes.shape[1:], max(0.0, -effect))
    high = np.full(low.shape, min(1.0, 1 - effect))
    for _ in range(40):
        control = (low + high) / 2
        rates = np.array([control, control + effect])
        rising = (successes / rates - (sizes - successes) / (1 - rates)).sum(axis=0) > 0
        low, high = np.where(rising, control, low), np.where(rising, high, control)
    observed = successes / sizes
    variance = (rates * (1 - rates) / sizes).sum(axis=0)
    return (observed[1] - observed[0] - effect) / np.sqrt(variance)


def exact_tail(endings, successes, sizes, effect):
    """`endings` gives, from the two rates, the chance of each ending (s0, s1, n0, n1)."""
    control = restricted_control(successes, sizes, effect)
    chances = endings(control, control + effect)
    states = np.array([state for state in chances if min(state[2:]) > 0]).T
    weights = np.array([chances[tuple(state)] for state in states.T])
    z = score_z(states[:2], states[2:], effect)
    observed = score_z(successes, sizes, effect)
    share = np.where(abs(z - observed) < 1e-6, 0.5, z > observed)
    return share @ weights / weights.sum()


def two_stages(control, treatment):
    """Stop at 20 patients an arm if z is 2 or more, and otherwise go on to 40."""
    counts = np.array(np.meshgrid(range(21), range(21), indexing="ij"))
    stage = stats.binom.pmf(counts[0], 20, control) * stats.binom.pmf(counts[1], 20, treatment)
    stopped = score_z(counts, np.full(counts.shape, 20), 0.0) >= 2
    final = np.zeros((41, 41))
    for first, second in np.argwhere(~stopped):
        final[first : first + 21, second : second + 21] += stage[first, second] * stage
    chances = {(*state, 20, 20): stage[tuple(state)] for state in np.argwhere(stopped)}
    return chances | {(*state, 40, 40): final[state] for state in np.ndindex(final.shape)}


def urn_of_sixteen(control, treatment):
    """Follow the randomized play-the-winner rule, from one ball of each color."""
    chances = {(0, 0, 0, 0): 1.0}
    for patient in range(16):
        following = defaultdict(float)
        for (won_0, won_1, size_0, size_1), chance in chances.items():
            first = (1 + won_0 + size_1 - won_1) / (2 + patient)
            for arm, success in itertools.product((0, 1), (0, 1)):
                rate = (control, treatment)[arm]
                state = [won_0, won_1, size_0, size_1]
                state[arm] += success
                state[2 + arm] += 1
                step = (1 - first if arm else first) * (rate if success else 1 - rate)
                following[tuple(state)] += chance * step
        chances = following
    return chances


STOPPED_EARLY = alternating(a=np.arange(20) < 6, b=np.arange(20) < 13).astype({"outcome": int})
BY_THE_URN = pd.DataFrame({"arm": list("abbabbbabbabbbab"), "outcome": list("0111101011011101")})
TWO_STAGES = {"patients": 80, "analysis": {"test": "score"}} | stops([40], z_above(2))
EXACT = {
    "a stop": (STOPPED_EARLY, TWO_STAGES, two_stages, (6, 13), (20, 20)),
    "an urn": (
        BY_THE_URN,
        {"patients": 16, "design": {"rule": "rpw"}},
        urn_of_sixteen,
        (1, 10),
        (5, 11),
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_binary_figures_have_the_exact_tails(name):
    data, keys, endings, successes, sizes = EXACT[name]
    rows, _ = analyzed(data, keys)
    p_value = rows["adjusted_p_value", "b"]
    exact = exact_tail(endings, successes, sizes, 0.0)
    assert abs(p_value.estimate - exact) < ERRORS * p_value.mcse
    assert p_value.mcse == pytest.approx(math.sqrt(exact * (1 - exact) / (5 * TRIALS)), rel=0.3)
    # The exact tail has jumps, so each share must be passed near its figure.
    effects = figures(rows["adjusted_estimate", "b"])
    for effect, share in zip(effects, (0.5, 0.025, 0.975), strict=True):
        before, after = (exact_tail(endings, successes, sizes, effect + by) for by in (-0.03, 0.03))
        assert before < share < after


def test_a_risk_gives_the_mirror_image():
    of_success, _ = analyzed(STOPPED_EARLY, TWO_STAGES)
    events = STOPPED_EARLY.assign(outcome=1 - STOPPED_EARLY.outcome)
    treatments = {"names": ["b", "a"], "control": "a", "risk": [0.9, 0.1]}
    of_risk, _ = analyzed(events, TWO_STAGES | {"treatments": treatments})
    mirrored = -figures(of_success["adjusted_estimate", "b"])[[0, 2, 1]]
    assert figures(of_risk["adjusted_estimate", "b"]) == pytest.approx(mirrored, abs=1e-3)


def test_the_p_value_is_at_the_designs_margin():
    keys = TWO_STAGES | {"patients": 40, "analysis": {"test": "score", "margin": 0.1}}
    rows, _ = analyzed(STOPPED_EARLY, keys | stops([20], z_above(9)))

    def fixed(control, treatment):
        chances = np.outer(*(stats.binom.pmf(range(21), 20, p) for p in (control, treatment)))
        return {(*state, 20, 20): chances[state] for state in np.ndindex(chances.shape)}

    p_value = rows["adjusted_p_value", "b"]
    assert abs(p_value.estimate - exact_tail(fixed, (6, 13), (20, 20), 0.1)) < ERRORS * p_value.mcse


def normal_scores(count, mean):
    """Return a sample with exactly this mean and an SD of 1, whose halves are alike."""
    half = stats.norm.ppf((np.arange(count // 2) + 0.5) / (count // 2))
    scores = np.tile(half, 2)
    return mean + scores / scores.std(ddof=1)


def test_a_leader_that_nothing_stops_gets_dunnetts_figures():
    size, effect = 40, 0.5
    means = {"control": 0, "a": -1.1, "b": effect, "c": -1.0}
    data = alternating(**{name: normal_scores(size, mean) for name, mean in means.items()})
    keys = {"patients": 4 * size, "design": {"rule": "block", "size": 4}, "analysis": {"test": "t"}}
    rows, notes = analyzed(data, keys | stops([2 * size], z_above(9)))
    error = math.sqrt(2 / size)
    quantile = stats.t(2 * size - 2).ppf(0.975)

    def familywise(t):
        z = stats.norm.ppf(stats.t(2 * size - 2).cdf(t))
        below = integrate.quad(
            lambda x: stats.norm.pdf(x) * stats.norm.cdf(z * 2**0.5 + x) ** 3, -9, 9
        )
        return 1 - below[0]

    p_value = rows["adjusted_p_value", "b"]
    assert abs(p_value.estimate - familywise(effect / error)) < ERRORS * p_value.mcse
    # The others are far behind, so only the lower limit pays for the selection.
    critical = optimize.brentq(lambda t: familywise(t) - 0.025, 1, 4)
    expected = effect + error * np.array([0, -critical, quantile])
    leader = rows["adjusted_estimate", "b"]
    allowed = ERRORS * error * np.array([OF_A_MEDIAN, OF_A_LIMIT, OF_A_LIMIT])
    assert (abs(figures(leader) - expected) < allowed).all()
    assert leader.mcse == pytest.approx(error * OF_A_MEDIAN, rel=0.2)
    ordinary = figures(rows["difference", "c"])
    assert (abs(figures(rows["adjusted_estimate", "c"]) - ordinary) < allowed).all()
    assert "of b allow for its being the leader" in notes and "a and c are not familywise" in notes


def timed(better):
    rng = np.random.default_rng(3)
    times = rng.weibull(1.5, 100) * np.resize([10, 14], 100)
    entry = np.arange(100) / 20
    data = pd.DataFrame({"arm": np.resize(["a", "b"], 100), "enrolled": entry})
    data = data.assign(time=np.minimum(times, 20 - entry), event=(times < 20 - entry).astype(int))
    keys = {
        "patients": 100,
        "events": int(data.event.sum()),
        "accrual": {"rate": 20},
        "treatments": {"median": [1, 1], "better": better},
        "analysis": {"test": "log-rank"},
    }
    return data, keys | stops([50], z_above(9)), {"time": "time", "event": "event"}


def measured(better):
    data = alternating(a=3 * normal_scores(20, 30), b=normal_scores(20, 91))
    keys = {"treatments": {"mean": [0, 0], "better": better}, "analysis": {"test": "t"}}
    return data, keys | {"patients": 40} | stops([20], z_above(90)), {}


def graded():
    data = alternating(a=np.resize([0, 0, 1, 2, 1], 80), b=np.resize([0, 2, 1, 2, 1], 80))
    keys = {"treatments": {"utilities": [0, 0.8, 1]}, "analysis": {"test": "t"}, "patients": 160}
    return data, keys | stops([80], z_above(9)), {"ordered": "0,1,2"}


@pytest.mark.parametrize(
    ("trial", "metric", "scale"),
    [
        (measured("higher"), "difference", np.asarray),
        (measured("lower"), "difference", np.asarray),
        (graded(), "difference", np.asarray),
        (timed("lower"), "hazard_ratio", np.log),
    ],
)
def test_a_look_that_never_stops_leaves_the_ordinary_figures(trial, metric, scale):
    data, keys, options = trial
    rows, _ = analyzed(data, keys, final=True, **options)
    ordinary = scale(figures(rows[metric, "b"]))
    error = (ordinary[2] - ordinary[1]) / 4
    allowed = ERRORS * error * np.array([OF_A_MEDIAN, OF_A_LIMIT, OF_A_LIMIT])
    assert (abs(scale(figures(rows["adjusted_estimate", "b"])) - ordinary) < allowed).all()
    p_value = rows["adjusted_p_value", "b"]
    expected = rows["ordinary_p_value", "b"].estimate
    assert abs(p_value.estimate - expected) < ERRORS * p_value.mcse + 0.1 * min(
        expected, 1 - expected
    )


def test_a_curve_is_simulated_only_near_its_answer_wherever_that_is():
    for shift in (-3.3, 0.0, 0.2, 4.1):
        curve = TailCurve()
        while steps := curve.wanted(0.025):
            for step in steps:
                above = round(1e6 * stats.norm.sf(STEP * step - shift))
                curve.tails[step] = Tail(above, 0, 10**6)
        assert curve.z_at(0.025) == pytest.approx(shift + 1.96, abs=0.01)
        assert len(curve.tails) <= 4 + 2 * abs(shift)


@pytest.mark.parametrize("correlation", [-0.5, 0.8])
def test_the_latent_correlation_is_found_from_two_binary_endpoints(correlation):
    both = stats.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]])
    low_low = both.cdf([stats.norm.ppf(0.3), 0.0])
    counts = np.rint(5_000 * np.array([low_low, 0.3 - low_low, 0.5 - low_low, 0.2 + low_low]))
    first = np.repeat([[0, 0, 0.3, 0.3], [0.3, 0.3, 1, 1]], counts.astype(int), axis=1)
    second = np.repeat([[0, 0.5, 0, 0.5], [0.5, 1, 0.5, 1]], counts.astype(int), axis=1)
    assert latent_correlation(first, second) == pytest.approx(correlation, abs=0.02)
