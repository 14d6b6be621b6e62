import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ptw.numerics import beta_table
from ptw.numerics.beta import BetaPosterior
from ptw.numerics.beta_table import BetaTable


def trials(arms, patients, size=100):
    random = np.random.default_rng(0)
    shares = random.dirichlet(np.full(arms, 0.3), size)
    seen = random.multinomial(random.integers(patients + 1, size=size), shares).T.copy()
    rates = random.beta(0.5, 0.5, size) + random.normal(0, random.random(size) ** 3, seen.shape)
    open = random.random(seen.shape) < 0.9
    open[0] = True
    return random.binomial(seen, rates.clip(0, 1)), seen, open


@pytest.mark.parametrize(("arms", "patients"), [(7, 10), (20, 200), (9, 4_900)])
def test_the_table_agrees_with_quadrature_however_small_the_chance(arms, patients):
    a, b = np.resize([1, 0.5, 0.1, 3], arms), np.resize([1, 0.5, 0.1], arms)
    won, seen, open = trials(arms, patients)
    found = BetaTable(a, b, patients).log_best({}, won, seen, open)
    exact = BetaPosterior(a[:, None] + won, b[:, None] + seen - won)._log_tails(open)
    assert_allclose(found[open], exact[open], rtol=0, atol=1e-6)
    assert_allclose(np.exp(found), np.exp(exact), rtol=0, atol=1e-10)


def test_power_laws_have_a_closed_form_even_past_the_planned_size():
    won = np.arange(20)[:, None] * np.array([0, 1, 300])
    found = BetaTable(np.ones(20), np.ones(20), 200).log_best({}, won, won)
    assert_allclose(np.exp(found), (won + 1) / (won + 1).sum(axis=0), rtol=1e-8)


def test_emptying_a_full_table_changes_no_bit(monkeypatch):
    table, counts = BetaTable(np.ones(9), np.ones(9), 200), trials(9, 200)
    roomy = table.log_best({}, *counts)
    monkeypatch.setattr(beta_table, "_BYTES", 40_000)
    monkeypatch.setattr(beta_table, "_table", beta_table._table.__wrapped__)
    assert_array_equal(table.log_best({}, *counts), roomy)
