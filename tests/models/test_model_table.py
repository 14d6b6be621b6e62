"""Reading a `[model]` table: what is refused, what draws a warning, and how it is explained."""

import re
from pathlib import Path

import pytest
from support import scenario, simulated, write

import ptw
from ptw.commands.studies import open_study
from ptw.errors import InputError

DOSES = {"treatments": {"success": [0.2, 0.3, 0.4], "doses": [0, 1, 2]}}
NORMAL = {"treatments": {"mean": [0, 1]}}
SURVIVAL = {"treatments": {"median": [5, 8]}, "follow_up": 5}
LOOKS = {"stopping": {"every": 20, "decision": [{"when": "better", "above": 0.9, "then": "note"}]}}
UNITS = {"baseline": [0, 10], "effect": [0, 10], "variance": {"a": 1, "b": 1}}
EARLIER = {"successes": 3, "patients": 10, "power": 0.5}
MIXTURE = [{"weight": 0.5, "mean": 0, "sd": 1}]


def with_model(model, **keys):
    return scenario("thompson", 60, model=model) | keys


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (with_model({"arms": "nldm"}), "model.arms: no model is called 'nldm'"),
        (with_model({"arms": "emax"}), "model.arms: emax needs doses"),
        (with_model({"ed50": [1, 2]}), 'model.ed50: arms = "separate" does not take it'),
        (with_model({"covariates": ["sex"]}), "model.covariates: no covariate is called 'sex'"),
        (with_model({"time": "looks"}), "model.time: goes by looks, but there are none"),
        (with_model({"time": "weeks"}), "model.time: 'weeks' is not one of its values"),
        (with_model({"time": {"walk": 1}}), "model.time.every: missing"),
        (with_model({"time": {"every": 5, "spread": 1}}), "model.time.spread: is for periods"),
        (with_model({"intervals": [1]}), "model.intervals: needs times to an event"),
        (with_model({"spread": {"distribution": "half-t", "scale": 1}}), "spread.df: missing"),
        (
            with_model({"spread": {"distribution": "inverse-gamma", "a": 0.001, "b": 0.001}}),
            "model.spread.within: missing",
        ),
        (with_model({"prior": {"effect": [0, 0]}}), "model.prior.effect: give a mean and an SD"),
        (with_model({"prior": {"variance": {"a": 1}}}), "model.prior.variance.b: missing"),
        (with_model({}, **NORMAL), "model.prior.baseline: missing, and a measurement"),
        (with_model({}, **SURVIVAL), "model.prior.baseline: missing, and a hazard"),
        (with_model({"history": EARLIER | {"successes": 11}}), "is more than the patients"),
        (with_model({"history": EARLIER}, treatments={"risk": [0.2, 0.1]}), "give events,"),
        (with_model({"history": {"mixture": MIXTURE}}), "the weights sum to 0.5"),
        (with_model({"arms": "ndlm", "history": EARLIER}, **DOSES), "model.history: would pass"),
        (with_model({"time": {"every": 1}}, patients=3000), "model: has 6,000 cells"),
        (with_model({"time": {"every": 1}}, patients=300), "model: has 301 coefficients"),
        (
            with_model({}, design={"rule": "thompson", "prior": [1, 1]}),
            "design.prior: is for independent arms",
        ),
        (with_model({}, treatments={"success": [0.2, 0.3], "doses": [1, 0]}), "the lowest dose"),
        (with_model({}, treatments={"success": [0.2, 0.3], "doses": [1, 1]}), "is repeated"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(keys, said):
    with pytest.raises(InputError, match=re.escape(said)):
        open_study(keys)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (with_model({"prior": {"effect": [0, 31.6]}}), "model.prior.effect: an SD of 31.6"),
        (with_model({"spread": 1}), "model.spread: does nothing"),
        (with_model({"time": "periods"}), "model.time: does nothing"),
        (with_model({"arms": "exchangeable", "prior": UNITS}, **NORMAL), "own units"),
        (
            with_model({}, treatments={"success": [0.2] * 3, "opens": {"t3": 20}}),
            "no allowance for drift",
        ),
    ],
)
def test_a_doubtful_model_draws_a_warning(keys, said):
    (warning,) = open_study(keys).warnings
    assert said in warning


def test_a_design_has_the_files_model_its_own_or_none():
    designs = [
        {"rule": "thompson"},
        {"rule": "thompson", "model": {"arms": ["linear", "emax"]}, "update_every": 5},
        {"rule": "thompson", "model": False},
    ]
    study = open_study(with_model({"arms": "ndlm"}, design=designs, **DOSES, **LOOKS))
    kinds = [one.model and one.model.arm_model.name for one in study.scenarios]
    assert kinds == ["ndlm", "linear", "emax", None]
    assert [one.design.update_every for one in study.scenarios] == ["look", 5, 5, 1]
    assert study.swept == ("model.arms",)


def test_explain_gives_the_formula_and_every_prior(cli):
    model = {
        "arms": "ndlm2",
        "covariates": "sex",
        "time": {"every": 10, "walk": 2, "spread": {"distribution": "fixed", "sd": 0.125}},
        "spread": {"distribution": "half-t", "scale": 0.75, "df": 3},
        "prior": {"baseline": [-1, 1.5], "effect": [0.25, 2]},
    }
    keys = with_model(model, covariate=[{"name": "sex", "levels": ["F", "M"]}], **DOSES)
    said = " ".join(cli("explain", write(keys)).out.split())
    assert "the log odds of success is α + β[dose] + γ[sex] + δ[period]" in said
    for prior in ("N(-1, 1.5²)", "N(0.25, 2²)", "scale 0.75 and 3 df", "fixed at 0.125"):
        assert prior in said
    assert "exchangeable" in cli("rules").out
    assert "ed50" in cli("rules", "emax").out
    assert '"ndlm2"' in cli("schema").out


class Proportional(ptw.ArmModel):
    """The effect is in proportion to the dose."""

    name = "proportional"
    needs_doses = True

    class Keys:
        top: float = 1.0

    def columns(self, cells):
        return self.doses[cells.arm, None] / self.keys.top


class Misshapen(Proportional):
    name = "misshapen"

    def columns(self, cells):
        return self.doses[:, None]


def test_a_users_curve_gives_the_figures_of_the_same_curve_in_ptw():
    ours = simulated(with_model({"arms": "linear"}, **DOSES, **LOOKS), 50)
    keys = with_model({"arms": "proportional", "top": 2}, **DOSES, **LOOKS)
    assert simulated(keys, 50, plugins=[Proportional]) == ours
    keys = with_model({"arms": "misshapen", "time": "looks"}, **DOSES, **LOOKS)
    with pytest.raises(InputError, match="a row for each cell"):
        simulated(keys, 50, plugins=[Misshapen])


def test_the_reports_draw_the_dose_response(cli):
    file = write(with_model({"arms": "linear"}, replications=50, **DOSES, **LOOKS))
    cli("simulate", file, "--report", "--out", "run", "--workers", 1)
    assert "fitted dose-response, against the truth" in Path("run/report.html").read_text("utf-8")
    Path("trial.csv").write_text(cli("trial", file, "--format", "csv").out)
    analyze = ("analyze", "trial.csv", "--design", file, "--resamples", 20)
    assert "the model's log odds ratio" in cli(*analyze, "--report", "--out", "real").out
    assert "The band joins each dose" in Path("real/report.html").read_text("utf-8")
    assert "has the priors" in cli(*analyze, "--prior", "1,1", status=2).err
