"""The data do not show drop-the-loser's urn, so a replay averages over what it may hold."""

import pandas as pd
import pytest
from support import exact, scenario

import ptw

pytestmark = pytest.mark.filterwarnings("ignore:.*smallest p-value")

SUCCESS = {"t1": 0.1, "t2": 0.7}
KEYS = scenario("drop-the-loser", 3, treatments={"success": SUCCESS})


def next_allocation(history):
    if not history:
        return dict.fromkeys(SUCCESS, 0.5)
    found = ptw.analyze(pd.DataFrame(history, columns=["treatment", "outcome"]), design=KEYS)
    return found[found.metric == "next_allocation"].set_index("treatment").estimate


def expected_on_t2(history):
    """Return the patients whom t2 can still expect, by the replay's probabilities."""
    if len(history) == KEYS["patients"]:
        return 0
    shares = next_allocation(history)
    return shares["t2"] + sum(
        shares[arm] * chance * expected_on_t2([*history, (arm, outcome)])
        for arm, success in SUCCESS.items()
        for outcome, chance in enumerate([1 - success, success])
    )


def test_the_replays_of_every_history_add_up_to_the_exact_allocation():
    expected = KEYS["patients"] * exact(KEYS)["allocation", "t2"]
    assert expected_on_t2([]) == pytest.approx(expected, abs=1e-9)
