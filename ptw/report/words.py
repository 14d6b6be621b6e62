"""Designs and scenarios in plain words."""

import re
from collections.abc import Callable, Iterable, Sequence

from ptw.engines.rerandomize import NESTED_RESAMPLES
from ptw.parts.explain import key_rows, paragraphs
from ptw.report.outline import Outline, grouped
from ptw.report.page import Table, Term
from ptw.scenario.model import Scenario, show
from ptw.scenario.schema import Delay, Stopping

_LISTED = 6
_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)")


def listed(texts: Iterable[str], most: int = 12) -> str:
    """Distinct values, with the middle of a long list left out."""
    values = list(dict.fromkeys(texts))
    if len(values) > most:
        return f"{', '.join(values[:3])}, …, {values[-1]} ({len(values):,} in all)"
    return ", ".join(values)


def _merged(texts: list[str]) -> list[str]:
    """Sentences that differ in just one number become one, which lists its values."""
    pieces = [_NUMBER.split(text) for text in texts]
    if len({len(parts) for parts in pieces}) > 1:
        return texts
    columns = list(zip(*pieces, strict=True))
    varying = [place for place, column in enumerate(columns) if len(set(column)) > 1]
    if len(varying) != 1 or varying[0] % 2 == 0:  # the numbers are at the odd places
        return texts
    return ["".join(" or ".join(listed(column).rsplit(", ", 1)) if place in varying else column[0]
                    for place, column in enumerate(columns))]  # fmt: skip


def _variants(scenarios: Sequence[Scenario], words: Callable[[Scenario], str]) -> list[str]:
    """Each different sentence once, with the designs that it is for unless it is for all."""
    groups, designs = grouped(scenarios, words), {scenario.name for scenario in scenarios}
    if list(groups) == [""]:
        return []
    lines = []
    for names, texts in grouped(groups, lambda t: frozenset(s.name for s in groups[t])).items():
        whose = f"For {listed(s.name for s in groups[texts[0]])}: " * (names != designs)
        lines += [whose + (text or "None.") for text in _merged(texts)]
    if len(lines) > _LISTED:
        return [*lines[:2], f"… and {len(lines) - 3:,} more variants, up to:", lines[-1]]
    return lines


def design_terms(outline: Outline) -> list[Term]:
    terms, first_of = [], {s.rule: s.name for s in reversed(outline.scenarios)}
    for name, scenarios in outline.designs.items():
        rule = scenarios[0].rule
        lines = [text.replace("`", "") for text in paragraphs(rule)]
        if first_of[rule] != name:
            lines[1:] = [f"The rule is that of {first_of[rule]}, above."]
        lines[0] += f" (Rule: {rule.name}.)" * (name != rule.name)
        for words in (_burn_in, _bounds, _updates):
            lines += _variants(scenarios, words)
        rows = [
            [key, listed(_key(s, key) for s in scenarios), meaning.replace("`", "")]
            for key, _, meaning in key_rows(rule)
        ]
        table = Table([["Key", "Value", "Meaning"], *rows], keys=3) if rows else None
        terms.append(Term(name, lines, outline.colours[name], table))
    return terms


def _key(scenario: Scenario, key: str) -> str:
    value = scenario.resolved["design"].get(key)
    if value is None and scenario.binary:  # a default prior is left out of the resolved keys
        value = getattr(scenario.rule_keys, key)
    return f"{value:.6g}" if isinstance(value, float) else show(value) or "default"


def _burn_in(scenario: Scenario) -> str:
    design = scenario.design
    how = "in one balanced block" if design.burn_in_rule == "block" else "with equal probabilities"
    text = f"Burn-in: the first {design.burn_in:,} patients are randomized {how}."
    return text * bool(design.burn_in)


def _bounds(scenario: Scenario) -> str:
    cap, floor = scenario.design.cap, scenario.design.floor
    bounds = [f"below {floor:g}"] * (floor > 0) + [f"above {cap:g}"] * (cap < 1)
    return f"No treatment's probability goes {' or '.join(bounds)}." * bool(bounds)


def _updates(scenario: Scenario) -> str:
    every = scenario.design.update_every
    return f"The probabilities are updated only every {every:,} patients." * (every > 1)


def scenario_terms(outline: Outline) -> list[Term]:
    topics = {
        "Patients": _patients,
        "Outcomes": _outcomes,
        "Delay": _delay,
        "Dropout": _dropout,
        "Trend": _trend,
        "Selection bias": _bias,
        "Covariates": _covariates,
        "Stopping": _stopping,
        "Analysis": _analysis,
        "Ties": _ties,
        "After the trial": _horizon,
    }
    found = {topic: _variants(outline.scenarios, words) for topic, words in topics.items()}
    terms = [Term(topic, lines) for topic, lines in found.items() if lines]
    absent = ", ".join(topic.lower() for topic in list(found)[3:-1] if not found[topic])
    swept = [
        f"{key}: {listed(filter(None, (show(s.value(key)) for s in outline.scenarios)))}"
        for key in outline.keys
    ]
    terms += [Term("Not in this run", [f"{absent.capitalize()}."])] * bool(absent)
    return [Term("Keys that vary", swept)] * bool(swept) + terms


def _each(scenario: Scenario, values: tuple[float, ...]) -> str:
    if len(values) == 1:
        return f"{values[0]:g}"
    *rest, last = (f"{v:g} on {name}" for v, name in zip(values, scenario.names, strict=True))
    return f"{', '.join(rest)} and {last}"


def _patients(scenario: Scenario) -> str:
    return f"{'At most ' * bool(scenario.trial.stopping)}{scenario.patients:,} in each trial."


def _outcomes(scenario: Scenario) -> str:
    prior, names = scenario.prior, scenario.names
    if prior and prior.distribution == "two-level":
        return (
            "Success or failure. Each trial draws its success probabilities from two uniform "
            f"priors, tilted so that {names[0]} is the better with probability {prior.q1 / 2:g}."
        )
    if prior:
        betas = zip(scenario.each(prior.a), scenario.each(prior.b), names, strict=True)
        drawn = ", ".join(f"Beta({a:g}, {b:g}) for {name}" for a, b, name in betas)
        return f"Success or failure. Each trial draws its success probabilities: {drawn}."
    assert scenario.means
    if scenario.binary:
        return f"Success has probability {_each(scenario, scenario.means)}."
    sd = _each(scenario, scenario.trial.treatments.sd)
    return f"Normal, with mean {_each(scenario, scenario.means)}, and SD {sd}. Higher is better."


def _delay(scenario: Scenario) -> str:
    delay, accrual = scenario.trial.delay, scenario.trial.accrual
    if delay == 0:
        return "Each response is known before the next patient comes."
    if not isinstance(delay, Delay):
        return f"Each response is known after {delay:,} more patient{'s' * (delay > 1)}."
    shape = f", SD {delay.sd:g}" if delay.sd is not None else ""
    shape += f", half-width {delay.half_width:g}" if delay.half_width is not None else ""
    arrive = "evenly" if accrual.process == "even" else "at random (Poisson)"
    return (
        f"The time to a response is {delay.distribution}, with mean {_each(scenario, delay.mean)}"
        f"{shape}. Patients arrive {arrive}, {accrual.rate:g} per unit of time."
    )


def _dropout(scenario: Scenario) -> str:
    dropout = scenario.trial.dropout
    return f"Each response is lost with probability {dropout:g}, at random." * (dropout > 0)


def _ties(scenario: Scenario) -> str:
    words = "Of two arms with the same observed result, the larger is selected."
    return words * (scenario.trial.ties == "larger-arm")


def _scale(scenario: Scenario) -> str:
    return "the log odds of success" if scenario.binary else "the mean response"


def _trend(scenario: Scenario) -> str:
    trend = scenario.trial.trend
    if trend is None:
        return ""
    how = {
        "linear": ", steadily from the first patient to the last",
        "step": f", in one step after {trend.at * 100:g}% of the patients",
        "allocation": f" times the patient's probability of not getting {scenario.names[0]}",
    }
    return f"On every arm, {_scale(scenario)} shifts by {trend.size:g}{how[trend.shape]}."


def _bias(scenario: Scenario) -> str:
    bias, what = scenario.trial.selection_bias, "success probability" if scenario.binary else "mean"
    if bias is None:
        return ""
    return (
        f"The investigator picks a patient whose {what} is higher by {bias.delta:g} when the "
        f"design leans toward {scenario.names[scenario.favored]}, and lower when it leans away."
    )


def _covariates(scenario: Scenario) -> str:
    return " ".join(
        f"{c.name} has the levels {', '.join(c.levels)}, with "
        + (f"frequencies {show(c.frequencies)}" if c.frequencies else "equal frequencies")
        + (f"; they shift {_scale(scenario)} by {show(c.effects)}." if c.effects else ".")
        for c in scenario.trial.covariate
    )


def _stopping(scenario: Scenario) -> str:
    stopping = scenario.trial.stopping
    if stopping is None:
        return ""
    if stopping.rule == "urn":
        return (
            f"The first treatment to earn {stopping.balls:,} balls wins. A success earns a ball "
            "for its own treatment, and a failure shares one among the others."
        )
    if stopping.rule == "sprt":
        return (
            "A sequential probability ratio test: with m and n responses on the arms, the trial "
            f"stops when mn/(m + n) times the difference in means reaches ±{stopping.boundary:g}."
        )
    looks = f"Looks come after {listed(map(str, scenario.looks))} patients." * bool(scenario.looks)
    if stopping.rule != "spending":
        return f"{looks} {_bayesian_looks(scenario, stopping)}".strip()
    shape = "Pocock" if stopping.shape == "pocock" else "O'Brien–Fleming"
    return (
        f"{looks} The error is spent by a Lan–DeMets function of {shape} type, with critical "
        "values from the randomization distribution."
    ).strip()


def _bayesian_looks(scenario: Scenario, stopping: Stopping) -> str:
    (a, b), margin, threshold = stopping.terms(scenario.trial.analysis)
    chance = f"posterior probability of beating {scenario.names[0]}"
    chance += f" by more than {margin:g}" * bool(margin)
    if stopping.rule == "predictive":
        chance = f"predictive probability of ending with at least {threshold:g} as its {chance}"
    actions = {
        "The trial stops for success if one is at least {:g}.": stopping.success,
        "It stops for futility if none is above {:g}.": stopping.futility,
        "A treatment is dropped if its own is at most {:g}.": stopping.drop,
    }
    said = " ".join(text.format(bar) for text, bar in actions.items() if bar)
    return f"Each treatment is judged by its {chance}, from Beta({a:g}, {b:g}) priors. {said}"


def _analysis(scenario: Scenario) -> str:
    analysis = scenario.trial.analysis
    if analysis is None:
        return ""
    tests = {
        "wald": "An unpooled Wald test",
        "fisher": "Fisher's exact test",
        "mann-whitney": "A Mann–Whitney test",
        "bayes": "A Bayesian test",
        "randomization": "A randomization test",
    }
    sides = {"greater": "one-sided for a higher response", "less": "one-sided for a lower response"}
    level = f"at level {analysis.alpha:g}"
    if analysis.critical:
        level = f"with critical value {analysis.critical:g}"
    elif analysis.test == "bayes":
        level = (
            f"which rejects when the posterior probability of a difference beyond "
            f"{analysis.margin:g} reaches {1 - analysis.tail():g}, from "
            f"Beta({analysis.prior[0]:g}, {analysis.prior[1]:g}) priors"
        )
    elif analysis.test == "randomization":
        level += (
            f", by the {analysis.statistic} statistic in "
            f"{analysis.resamples or NESTED_RESAMPLES:,} reruns"
            f"{' with the same arm sizes' * analysis.conditional}"
        )
    spends = scenario.trial.stopping and scenario.trial.stopping.rule == "spending"
    which = scenario.names[1] if scenario.arms == 2 else "each treatment"
    return (
        f"{tests[analysis.test]} of {which} against {scenario.names[0]}, "
        f"{sides.get(analysis.alternative, 'two-sided')}, {level}."
    ) + " The level is that of each comparison." * (scenario.arms > 2 and not spends)


def _horizon(scenario: Scenario) -> str:
    horizon = scenario.trial.horizon or 0
    text = (
        f"Of {horizon:,} patients in all, those after the trial get the treatment that it selects."
    )
    return text * bool(horizon)
