"""Plans for designs whose claims are against a fixed value, or against a promoted control."""

import pytest
from plans import planned
from support import exact

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def baskets(risk, bound=0.9, patients=16):
    decision = {"when": "better", "against": 0.6, "above": bound, "then": "graduate", "at": "final"}
    return {
        "patients": patients,
        "seed": 1,
        "replications": 20_000,
        "treatments": {"risk": risk, "control": False},
        "design": {"rule": "block", "size": 2},
        "stopping": {"decision": [decision]},
    }


def test_the_bound_is_calibrated_with_every_arm_at_the_value():
    plan, _ = planned(baskets([0.7, 0.2]), find="critical", type_i_error=0.05)
    bound = plan["stopping.decision.1.above"]
    null = exact(baskets([0.6, 0.6], bound))
    assert 0.01 < null["false_rejection", ""] <= 0.05
    assert plan.type_i_error == pytest.approx(null["false_rejection", ""], abs=0.003)
    power = exact(baskets([0.7, 0.2], bound))["rejection_better", "t2"]
    assert plan.power == pytest.approx(power, abs=0.01)


def test_an_effect_is_sought_from_the_value():
    plan, _ = planned(baskets([0.1, 0.2]), find="effect", power=0.5)
    risk = plan["risk.t2"]
    assert exact(baskets([0.1, risk]))["rejection_better", "t2"] == pytest.approx(0.5, abs=0.02)
