"""Which null hypotheses are true, worked out by hand for each kind of claim."""

import numpy as np
import pytest
from support import scenario

from ptw.commands.studies import open_study
from ptw.parts.arms import Arms
from ptw.parts.comparisons import BENEFIT, HARM, Comparison, Comparisons, NullMargins
from ptw.results.truth import true_nulls
from ptw.results.verdicts import Verdict

EFFECTS = [-0.2, -0.1, -0.05, 0.0, 0.1, 0.2]


@pytest.mark.parametrize(
    ("margins", "benefit", "harm"),
    [
        ((0.0, None), "++++..", "++++.."),
        ((None, 0.0), "...+++", "...+++"),
        ((0.0, 0.0), "...+..", "...+.."),
        ((None, None), "...+..", "...+.."),
        ((0.1, -0.1), ".++++.", ".++++."),
        ((-0.1, None), "++....", "++...."),
        ((-0.1, 0.0), "++....", "...+++"),  # non-inferiority beside a stop for harm
        ((-0.10005, None), "++....", "++...."),  # a rounded margin
    ],
)
def test_against_a_control(margins, benefit, harm):
    row = Comparison("new", 1, 0, margins=NullMargins(*margins))
    merits = np.array([np.zeros(len(EFFECTS)), EFFECTS]) + 0.3
    for sign, expected in ((BENEFIT, benefit), (HARM, harm)):
        assert row.null_is_true(merits, sign).tolist() == [mark == "+" for mark in expected]


@pytest.mark.parametrize(
    ("means", "can_be_best", "can_be_worst"),
    [
        ([1, 2, 3], [2], [0]),
        ([1, 3, 3], [], [0]),
        ([0.3, 0.1 + 0.2, 0.3], [], []),
        ([1, np.inf, np.inf], [], [0]),
    ],
)
def test_with_no_control_an_arm_must_stand_alone(means, can_be_best, can_be_worst):
    rows = Comparisons.of(Arms(("a", "b", "c"), None))
    for sign, expected in ((BENEFIT, can_be_best), (HARM, can_be_worst)):
        nulls = rows.true_nulls(np.array(means, float)[:, None], sign)
        assert np.flatnonzero(~nulls).tolist() == expected


def test_rows_follow_their_arms_whichever_is_the_reference():
    rows = Comparisons.against(Arms(("a", "b", "c"), "a"), 1)
    values = np.array([[1.0], [10.0], [100.0]])
    assert rows.names == ("a", "c") and rows.rows_of((2,)) == [1]
    assert np.subtract(*rows.pair(values)).tolist() == [[-9], [90]]
    assert rows.by_arm(rows.of_treatments(values), 3, 0).tolist() == [[1], [0], [100]]
    assert rows.true_nulls(values, BENEFIT).tolist() == [[False], [False]]


def test_the_metrics_and_the_report_agree_on_arms_that_differ_by_rounding():
    treatments = {"success": [0.3, 0.1 + 0.2], "control": False}
    stopping = {"looks": [5], "decision": [{"when": "best", "above": 0.9, "then": "success"}]}
    (tied,) = open_study(scenario(success=None, treatments=treatments, stopping=stopping)).scenarios
    assert true_nulls(tied).benefit.all() and Verdict(tied).null
