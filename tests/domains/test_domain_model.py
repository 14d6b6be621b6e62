"""Main effects and interactions, against importance sampling."""

import numpy as np
import pandas as pd
import pytest

import ptw
from ptw.errors import InputError

DOMAINS = {"a": ["a0", "A"], "b": ["b0", "B"], "c": ["c0", "C"]}
REGIMENS = [f"{a}+{b}+{c}" for c in DOMAINS["c"] for b in DOMAINS["b"] for a in DOMAINS["a"]]
COUNTS = [(2, 14), (6, 15), (3, 13), (8, 16), (0, 12), (5, 14), (4, 15), (9, 15)]
#: From importance sampling with exact weights, for each regimen.
BETTER = [0.9980, 0.9475, 0.9995, 0.3580, 0.9799, 0.8793, 0.9991]
BEST = [0.0000, 0.0232, 0.0007, 0.4534, 0.0000, 0.0123, 0.0004, 0.5099]


def patients():
    rows = [
        (regimen, "success" if patient < successes else "failure")
        for regimen, (successes, size) in zip(REGIMENS, COUNTS, strict=True)
        for patient in range(size)
    ]
    order = np.random.default_rng(1).permutation(len(rows))
    return pd.DataFrame(rows, columns=["arm", "outcome"]).iloc[order]


def by_domain():
    data = patients()
    data[list(DOMAINS)] = data.pop("arm").str.split("+", expand=True)
    return data


def design(*decisions, **model):
    decisions = decisions or [{"when": "best", "above": 0.99, "then": "success"}]
    return {
        "seed": 1,
        "treatments": {"domains": DOMAINS},
        "design": {"rule": "complete"},
        "model": {"interactions": True} | model,
        "stopping": {"decision": list(decisions)},
    }


def analyzed(data, keys):
    return ptw.analyze(data, design=keys).set_index(["metric", "treatment"]).estimate


def test_three_domains_with_interactions():
    found = analyzed(patients(), design())
    assert found["prob_better"][REGIMENS[1:]].tolist() == pytest.approx(BETTER, abs=0.001)
    assert found["prob_best"][REGIMENS].tolist() == pytest.approx(BEST, abs=0.003)


def test_a_level_is_better_by_its_main_effect_and_best_by_its_regimens():
    decision = {"when": "best", "by": "domain", "above": 0.999, "then": "success"}
    found = analyzed(patients(), design(decision))
    levels = ["a.A", "b.B", "c.C"]
    main_effects = [BETTER[0], BETTER[1], BETTER[3]]
    in_best = [sum(BEST[arm] for arm in range(8) if arm & bit) for bit in (1, 2, 4)]
    assert found["prob_better"][levels].tolist() == pytest.approx(main_effects, abs=0.001)
    assert found["prob_best"][levels].tolist() == pytest.approx(in_best, abs=0.004)


def test_a_column_for_each_domain_is_read_as_the_regimens():
    expected = analyzed(patients(), design())
    pd.testing.assert_series_equal(analyzed(by_domain(), design()), expected)
    both = by_domain().assign(arm=patients().arm)
    pd.testing.assert_series_equal(analyzed(both, design()), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.drop(columns="b"), "but none for 'b'"),
        (lambda data: data.replace({"b": {"B": "X"}}), "column 'b': 'X' is not among"),
        (lambda data: data.assign(arm="A+B+C"), "column 'arm': 'A\\+B\\+C' is not '"),
    ],
)
def test_columns_that_give_no_one_regimen_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        analyzed(change(by_domain()), design())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (design(arms="exchangeable"), "each level has a main effect"),
        (design(history={"successes": 3, "patients": 9, "power": 1}), "pass through the control"),
        (design() | {"treatments": {"names": REGIMENS}}, "are between domains"),
    ],
)
def test_a_model_that_does_not_suit_the_domains_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        analyzed(patients(), keys)
