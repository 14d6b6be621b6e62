"""An analysis in a statistician's words, for the terminal and the report."""

from collections.abc import Callable
from itertools import product

from ptw.real_trial.adjusted_wording import adjusted_section
from ptw.real_trial.estimates import EstimateRow
from ptw.real_trial.findings import Findings
from ptw.real_trial.look_wording import sections_of_looks
from ptw.real_trial.model_estimates import BY_THE_MODEL
from ptw.real_trial.section import Section, interval, probability, with_error

_CONTRASTS = ("difference", "ratio", "odds_ratio", "hazard_ratio")


def describe(found: Findings) -> list[Section]:
    """Return the sections of the analysis that have anything to say."""
    sections = [
        _opening(found),
        _domains(found),
        _arms(found),
        _contrasts(found),
        _subgroups(found),
        prediction_section(found),
        _tests(found),
        adjusted_section(found),
        *_other_endpoints(found),
        *sections_of_looks(found),
        _design(found),
    ]
    return [section for section in sections if section.table or section.lines]


def context(found: Findings) -> list[str]:
    """Return the lines that say what a bare table of figures leaves unsaid."""
    quantities = (f"{key}: {words}." for key, words in found.methods.items() if "." in key)
    others = (
        f"“{name}”: {own.response_type.reading(own)}" for name, own in found.endpoints.items()
    )
    tests = (
        f"{metric} is not the design's test: it is the {found.methods[metric]}."
        for metric in found.not_of_design
    )
    return [*_opening(found).lines, *others, *tests, *quantities, *_notes(found)]


def _other_endpoints(found: Findings) -> list[Section]:
    """Return the arms, the contrasts and any test of each other endpoint."""
    sections = []
    for name, own in found.endpoints.items():
        arms = _arms(own)
        lines = [own.response_type.reading(own), *own.patient_data.account]
        if words := own.methods.get("prob_best"):
            lines.append(f"{'Prior' if own.priors else 'Posterior'}: {words}.")
        sections.append(Section(f"Endpoint “{name}”", arms.table, lines))
        for section in (_contrasts(own), _tests(own), adjusted_section(own)):
            sections.append(Section(f"“{name}”: {section.heading}", section.table, section.lines))
    return sections


def _equation(name: str, figure: str) -> str:
    """Write "p = 0.0123", or "p > 0.9999" for a figure that is a bound."""
    return f"{name} {figure}" if figure.startswith(">") else f"{name} = {figure}"


def _label(found: Findings, metric: str) -> str:
    """Return what the metric rests on, in brackets, if the design has a choice."""
    label = found.label(metric)
    return f" ({label})" if label else ""


def _better(found: Findings) -> str:
    margin = found.margin
    if not margin:
        return "better"
    if margin.given_ratio:
        return f"better than {margin.words}"
    return f"better by more than {margin.size:g}"


def _notes(found: Findings) -> list[str]:
    return found.notes if found.seed is None else [*found.notes, f"Seed: {found.seed}."]


def _opening(found: Findings) -> Section:
    control = "none" if found.control is None else found.names[found.control]
    lines = [found.response_type.reading(found), f"Control: {control} ({found.control_reason})."]
    heading = f"{found.patients.sum():,} patients"
    if found.data:
        lines += found.data.account
        heading += f" in {found.source}"
    if words := found.methods.get("prob_best"):
        subject = "Posterior"
        if found.priors:
            subject = "Priors" if "; " in words else "Prior"
        lines.append(f"{subject}: {words}.")
    if found.shared_model:
        formula, *priors = found.shared_model.lines()
        lines += [f"Model: {formula}", *(f"  {line}" for line in priors)]
    return Section(heading, [], lines)


def _domains(found: Findings) -> Section:
    """Return a line for each level of each domain."""
    if not found.domains:
        return Section("Domains", [], [])
    columns: dict[str, tuple[str, Callable[[EstimateRow], str]]] = {
        "patients": ("Patients", lambda row: f"{row.estimate:,.0f}"),
        "prob_best": ("P(best)", lambda row: probability(row.estimate)),
        "prob_better": (f"P({_better(found)})", lambda row: probability(row.estimate)),
        "next_allocation": ("Next allocation", lambda row: f"{row.estimate:.4f}"),
    }
    note = "Each level's patients are pooled over the other domains."
    if model := found.shared_model:
        heading = f"{model.family.contrast.capitalize()} ({found.level * 100:g}% interval)"
        columns["model_effect"] = (heading, interval)
        note = "A level is better by its main effect, and best if it is in the best regimen."
    rows = {(row.metric, row.treatment): row for row in found.rows}
    shown = [metric for metric in columns if (metric, found.domains[0].treatments[-1]) in rows]
    table = [["Level", *(columns[metric][0] for metric in shown)]]
    for name in (name for domain in found.domains for name in domain.treatments):
        own = ((columns[metric][1], rows.get((metric, name))) for metric in shown)
        table.append([name, *(text(row) if row else "" for text, row in own)])
    return Section("Domains", table, [f"{note} Each is set against its domain's first level."])


def _of_arms(found: Findings, metric: str) -> list[EstimateRow]:
    """Return a metric's rows, without those of any domain's levels."""
    levels = {name for domain in found.domains for name in domain.treatments}
    return [row for row in found.of(metric) if row.treatment not in levels]


def _arms(found: Findings) -> Section:
    columns = {"Arm": list(found.names)}
    for metric in ("patients", *found.response_type.count(found), "pending", "lost"):
        rows = _of_arms(found, metric)
        if metric in ("pending", "lost") and not any(row.estimate for row in rows):
            continue
        heading = metric.partition(".")[2] or metric.capitalize()
        if heading in columns:  # a category may have the name of another column
            heading += " "
        columns[heading] = [f"{row.estimate:,}" for row in rows]
    level = f"{found.level * 100:g}%"
    headings = found.response_type.columns(level)
    if model := found.shared_model:
        headings["model_estimate"] = f"Fitted {model.family.estimate} ({level} interval)"
    for metric, heading in headings.items():
        if rows := found.of(metric):
            columns[heading] = [interval(row) for row in rows]
    if rows := _of_arms(found, "prob_best"):
        columns["P(best)"] = [probability(row.estimate) for row in rows]
    table = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    return Section(f"Arms{_label(found, 'prob_best')}", table, [])


def _contrasts(found: Findings) -> Section:
    if len(found.domains) > 1 and not found.of("joint"):
        return Section("Against the control", [], ["--format csv has each regimen's figures."])
    lines = []
    for arm in found.treatments:
        lines += _against_control(found, found.names[arm])
    for row in found.of("joint"):
        statement = _equation(f"P({row.treatment})", probability(row.estimate))
        lines.append(statement + _label(found, "joint"))
    if not found.treatments:
        return Section("Joint probabilities", [], lines)
    response_type = found.response_type
    # Under a shared model, only a type with classical estimates has any within strata.
    stratified = bool(found.basis.stratify) and found.labels.get("difference") != BY_THE_MODEL
    if footnote := response_type.stratified_footnote if stratified else response_type.footnote:
        lines.append(footnote)
    if found.shared_model:
        lines.append("The model's effect is a posterior mean, with its credible interval.")
    intervals = response_type.stratified_intervals if stratified else response_type.intervals
    heading = f"Against the control, with {found.level * 100:g}% {intervals} intervals"
    return Section(heading, [], lines)


def _against_control(found: Findings, name: str) -> list[str]:
    """Return the lines that compare one treatment with the control."""
    control = found.names[found.control or 0]
    lines = []
    for row in found.rows:
        if row.treatment != name:
            continue
        label = _label(found, row.metric)
        if row.metric == "prob_better":
            claim = f"{name} is {_better(found)} {'against' if found.margin else 'than'} {control}"
            lines.append(_equation(f"P({claim})", probability(row.estimate)) + label)
        elif row.metric == "model_effect" and found.shared_model:
            lines.append(f"  the model's {found.shared_model.family.contrast}: {interval(row)}")
        elif row.metric == "regression_effect":
            lines.append(f"  {found.methods[row.metric]}, with confidence limits: {interval(row)}")
        elif row.metric in _CONTRASTS:
            sign = "−" if row.metric == "difference" else "/"
            contrast = f"{row.metric.replace('_', ' ')}, {name} {sign} {control}"
            lines.append(f"  {contrast}{label}: {interval(row)}")
    return lines


def _subgroups(found: Findings) -> Section:
    """Return a line for each arm in each subgroup."""
    level = f"{found.level * 100:g}% interval"
    columns: dict[str, tuple[str, Callable[[EstimateRow], str]]] = {
        "patients": ("Patients", lambda row: f"{row.estimate:,.0f}"),
        "prob_best": ("P(best)", lambda row: probability(row.estimate)),
        "prob_better": (f"P({_better(found)})", lambda row: probability(row.estimate)),
    }
    if model := found.shared_model:
        columns["model_estimate"] = (f"Fitted {model.family.estimate} ({level})", interval)
        columns["model_effect"] = (f"{model.family.contrast.capitalize()} ({level})", interval)
    rows = {(row.metric, row.treatment): row for row in found.rows}
    shown = [
        metric
        for metric in columns
        if any(found.of(f"{metric}.{subgroup}") for subgroup in found.subgroups)
    ]
    table = [["Subgroup", "Arm", *(columns[metric][0] for metric in shown)]]
    for subgroup, arm in product(found.subgroups, found.names):
        own = ((columns[one][1], rows.get((f"{one}.{subgroup}", arm))) for one in shown)
        table.append([subgroup, arm, *(text(row) if row else "" for text, row in own)])
    return Section("Subgroups", table if found.subgroups else [], [])


def prediction_section(found: Findings) -> Section:
    lines = [
        f"Further {counted} on {row.treatment}: {row.estimate:.1f} ({row.lower:g} to {row.upper:g})"
        for counted in ("successes", "events")
        for row in found.of(f"future_{counted}")
    ]
    if found.threshold is not None:
        for row in found.of("predictive"):
            goal = f"P({row.treatment} is {_better(found)}) ≥ {found.threshold:g}"
            lines.append(f"Chance of ending with {goal}: {with_error(row)}")
    for row in (row for row in found.rows if row.metric.startswith("predictive_declared")):
        goal = f"the design declares {row.treatment} a success"
        if subgroup := row.metric.partition(".")[2]:
            goal += f" in {subgroup}"
        if found.label(row.metric) != found.label("predictive"):
            goal += _label(found, row.metric)
        lines.append(f"Chance that {goal}: {with_error(row)}")
    heading = f"Prediction, {found.methods.get('predictive')}{_label(found, 'predictive')}"
    return Section(heading, [], lines)


def _tests(found: Findings) -> Section:
    lines = [
        f"{row.treatment}: {_equation('p', with_error(row))}, by the {found.methods[metric]}"
        + (" (not the design's test)" if metric in found.not_of_design else "")
        for metric in ("p_value", "exact_p_value", "ordinary_p_value")
        for row in found.of(metric)
    ]
    if lines:
        name = found.methods["ordinary_p_value"].partition(",")[0]
        lines.append(
            f"The {name} assumes that allocation did not follow the responses or the time."
        )
    return Section("Tests against the control", [], lines)


def _design(found: Findings) -> Section:
    lines = []
    if found.deviations:
        lines.append(
            f"Deviations from {found.design}: {len(found.deviations):,}; see the warnings."
        )
    elif found.design:
        lines.append(f"The allocations are possible under {found.design}.")
    if rows := _of_arms(found, "next_allocation"):
        allocation = ", ".join(f"{row.treatment} {row.estimate:.4f}" for row in rows)
        lines.append(f"Next patient's allocation: {allocation}.")
    return Section("Design", [], lines + _notes(found))
