import numpy as np
import pytest
from by_hand import Batch
from pydantic import ValidationError
from scipy import special
from support import close, exact, scenario, simulated

from ptw.errors import BadKey
from ptw.rules.bounds import BoundKeys, Bounds
from ptw.rules.thompson import Thompson

NORMAL = {"binary": False}


def log_best_on_a_grid(log_density, log_cdf):
    """The trapezoid rule over scipy's distribution functions, each (arms, nodes)."""
    return special.logsumexp(log_density + log_cdf.sum(axis=0) - log_cdf, axis=1)


def log_best_beta(a, b):
    u = np.arange(-6, 6, 0.004)
    t, a, b = np.sinh(u), a[:, None], b[:, None]
    density = a * special.log_expit(t) + b * special.log_expit(-t) - special.betaln(a, b)
    below, above = special.betainc(a, b, special.expit(t)), special.betainc(b, a, special.expit(-t))
    cdf = np.where((t > 0) & (above < 0.5), 1 - above, below)
    return log_best_on_a_grid(density + np.log(np.cosh(u)), np.log(np.maximum(cdf, 1e-305)))


@pytest.mark.parametrize(
    ("success", "prior", "patients", "tail"),
    [
        ([0.1, 0.9], (1, 1), 500, 1e-50),
        ([0.5, 0.5], (0.3, 2.5), 300, 0.5),
        ([0.0, 0.6, 1.0], (0.5, 0.5), 250, 1e-30),
        ([0.2, 0.8, 0.5, 0.8], (1, 1), 500, 1e-15),
        (np.linspace(0.1, 0.9, 8), (2, 1), 150, 1e-4),
        (np.linspace(0.1, 0.9, 20), (0.5, 0.5), 100, 1e-3),
    ],
)
def test_best_keeps_relative_accuracy_into_the_tails_and_back(success, prior, patients, tail):
    arms, random, least = len(success), np.random.default_rng(0), 1.0
    batch = Batch(Thompson, arms, size=2, prior=prior, power=0.05)
    for truth in np.array(success), np.array(success)[::-1]:
        for patient in range(1, patients + 1):
            arm = random.integers(-1, arms, 2)  # some responses are missing
            batch.observe(arm, random.random(2) < truth[arm])
            shares = batch.probabilities()
            if patient % (patients // 5) == 0:
                won, seen = batch.trials.total[:, 1], batch.trials.responses[:, 1]
                best = special.softmax(log_best_beta(prior[0] + won, prior[1] + seen - won))
                assert shares[:, 1] ** 20 / sum(shares[:, 1] ** 20) == pytest.approx(
                    best, rel=1e-6, abs=0
                )
                least = min(least, best.min())
    assert least < tail


@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize("look_every", [50, 10_000])
def test_best_survives_underflow(arms, look_every):
    """An arm of n failures beats arms of m successes in all with chance (n + 1) B(m + 1, n + 1)."""
    n, batch = 800, Batch(Thompson, arms, power=0.001)
    for patient in range(n * arms):
        batch.observe(patient % arms, patient % arms > 0)
        if patient % look_every == 0:
            batch.probabilities()
    log_best = np.log(n + 1) + special.betaln((arms - 1) * (n + 1) + 1, n + 1)
    assert np.exp(log_best) == 0
    logs = np.array([log_best] + [-np.log(arms - 1)] * (arms - 1))
    assert batch.probabilities()[:, 0] == pytest.approx(special.softmax(logs / 1000), rel=1e-9)


@pytest.mark.parametrize("arms", [2, 4, 9])
@pytest.mark.parametrize("prior", [(1, 1), (0.001, 0.001), (1e6, 0.001), (1e6, 1e6)])
def test_arms_with_equal_records_get_equal_chances(arms, prior):
    shares = Batch(Thompson, arms, prior=prior).treat(*[[1, 0, 1], [0, 1, 1]] * (arms // 2))
    assert np.ptp(shares[: arms // 2 * 2]) < 1e-9


def test_a_trial_does_not_depend_on_its_batch():
    random = np.random.default_rng(0)
    many, one = Batch(Thompson, 3, size=37, power=0.1), Batch(Thompson, 3, power=0.1)
    for _ in range(150):
        arm = random.integers(3, size=37)
        response = random.random(37) < 0.05 + 0.45 * arm
        many.observe(arm, response)
        one.observe(arm[5], response[5])
        assert many.probabilities()[:, 5].tolist() == one.probabilities()[:, 0].tolist()


def test_power_and_control_share():
    """After the Michigan ECMO trial's responses, P(ECMO is better) is 90/91."""

    def odds(**keys):
        control, ecmo = Batch(Thompson, patients=24, **keys).treat([0], [1] * 11)
        return ecmo / control

    assert odds() == pytest.approx(90)
    assert odds(power=0) == 1
    assert odds(power="n/2N") == odds(power="N / (2n)") == pytest.approx(90**0.25)
    history = [1, 0, 1], [0], [1, 1]
    weights = Batch(Thompson, 3).treat(*history)[1:] ** 0.5
    rule = Batch(Thompson, 3, setting={"shares_control": True}, power=0.5)
    bounds = Bounds(BoundKeys(control_share=0.4), rule.rule.setting.treatments)
    shares = bounds.apply(rule.treat(*history)[:, None], None)[:, 0]
    assert shares == pytest.approx([0.4, *(0.6 * weights / weights.sum())])


@pytest.mark.parametrize("power", [-1, "n/N", True, "0.5"])
def test_a_bad_power_is_refused(power):
    with pytest.raises(ValidationError, match='a number from 0 up, or "n/2N"'):
        Thompson.Keys(power=power)


@pytest.mark.parametrize(
    ("means", "counts"),
    [
        ([0, 0.5], [5, 9]),
        ([0, 30], [5, 9]),
        ([0, 0.3, 0.2, -0.4], [2, 300, 20, 7]),
        ([-25, 0, 4, 30], [3, 40, 2, 10]),
    ],
)
def test_normal_outcomes(means, counts):
    random = np.random.default_rng(0)
    responses = [random.normal(mean, 2, count) for mean, count in zip(means, counts, strict=True)]
    variance = sum(len(y) * y.var() for y in responses) / (sum(counts) - len(counts))
    sds = np.sqrt(variance / np.array(counts))[:, None]
    z = (np.arange(-50, 50, 0.02) - np.array([[y.mean()] for y in responses])) / sds
    logs = log_best_on_a_grid(-(z**2) / 2 - np.log(sds), special.log_ndtr(z))
    shares = Batch(Thompson, len(means), setting=NORMAL, power=0.01).treat(*responses)
    assert special.log_softmax(100 * np.log(shares)) == pytest.approx(
        special.log_softmax(logs), abs=1e-6
    )


def test_normal_outcomes_start_with_equal_chances():
    assert Batch(Thompson, setting=NORMAL).treat([1, 2, 3], [9]).tolist() == [0.5, 0.5]
    assert Batch(Thompson, setting=NORMAL).treat([0.1] * 3, [0.7] * 3).tolist() == [0.5, 0.5]


def test_normal_outcomes_refuse_a_prior_but_take_their_own_recorded_keys():
    with pytest.raises(BadKey, match="flat prior; remove it"):
        Batch(Thompson, setting=NORMAL, prior=(1, 1))
    recorded = Thompson.Keys(power=0.5).model_dump(exclude_none=True)
    assert Batch(Thompson, setting=NORMAL, **recorded).rule.keys.power == 0.5


def test_pawel_and_held():
    figures = simulated(scenario("thompson", 200, [0.25, 0.35]), 16_000)
    assert close(figures["successes", ""], 64.9, 7.8 / 100, 0.05)
    assert close(figures["successes_sd", ""], 7.8, 7.8 / 141, 0.05)
    spread = figures["allocation_sd", "t2"][0]
    assert close(figures["allocation", "t2"], 0.5 + 95.9 / 400, spread / 100)


def test_batched_updates_agree_with_adaptr():
    """adaptr 1.4.0, from 4,000 trials."""
    keys = {"power": 0.5, "burn_in": 20, "burn_in_rule": "complete", "update_every": 20}
    figures = simulated(scenario("thompson", 100, [0.6, 0.8], keys), 16_000)
    assert close(figures["allocation", "t1"], 0.293, 0.116 / 4000**0.5, 0.0005)
    assert close(figures["allocation_sd", "t1"], 0.116, 0.116 / 8000**0.5, 0.0005)
    assert close(figures["failures", ""], 25.9, 4.7 / 4000**0.5, 0.05)
    assert close(figures["successes_sd", ""], 4.7, 4.7 / 8000**0.5, 0.05)


def test_enumeration_agrees_with_simulation_under_delay():
    keys = scenario("thompson", 8, [0.2, 0.5, 0.9], {"power": "n/2N"}, delay=2)
    expected = exact(keys)["allocation", "t3"]
    assert close(simulated(keys, 50_000)["allocation", "t3"], expected)
