"""Small random scenarios, for hypothesis."""

from hypothesis import strategies as st

from twin.rules import shares

one_of = st.sampled_from
ANY_ARMS = ["model-I", "model-II", "complete", "block", "efron", "smith", "minimization"]
TWO_ARMS = ["leader", "mann-whitney"]
URNS = ["model-I", "model-II"]


def some(**keys):
    """A table with any of these keys."""
    return st.fixed_dictionaries({}, optional=keys)


def table(optional=(), **keys):
    """A table with all of `keys`, which may be plain values, and any of `optional`."""
    required = {k: v if isinstance(v, st.SearchStrategy) else st.just(v) for k, v in keys.items()}
    return st.fixed_dictionaries(required, optional=dict(optional))


def per_arm(values, arms):
    return st.lists(one_of(values), min_size=arms, max_size=arms)


def rule_keys(rule, arms):
    urn = {
        "gfu": one_of([3, 2, 1]),
        "z0": per_arm([1, 2, 5, 0], arms).filter(any).map(shares),
        "offset": one_of([1, 0.2]),
    }
    return {
        "model-I": some(n0=one_of([0, 1, 4.5]), u=one_of([2, 0.5]), v=one_of([1, 0.3]), **urn),
        "model-II": some(a=one_of([0.3, 0.8]), b=one_of([0.9, 0.6, 0.2]), **urn),
        "complete": some(weights=per_arm([1, 2, 3], arms)),
        "block": some(size=one_of([arms, 3 * arms])),
        "efron": some(bias=one_of([0.8, 1])),
        "smith": some(rho=one_of([1, 0, 3.5])),
        "minimization": some(bias=one_of([0.7, 1]), imbalance=one_of(["variance", "range"])),
        "leader": some(theta=one_of([0.9, 0.6]), level=one_of(["split", "first"])),
        "mann-whitney": some(),
    }[rule]


@st.composite
def designs(draw, arms, patients, rules):
    rule = draw(one_of([r for r in rules if arms == 2 or r not in TWO_ARMS]))
    design = {"rule": rule} | draw(rule_keys(rule, arms))
    if design.get("gfu") != 3:
        design.pop("offset", None)
    design |= draw(some(cap=one_of([0.8, 0.55]), floor=one_of([0.1, 0.22])))
    design |= draw(some(update_every=one_of([2, 3])))
    burn_in = table(
        burn_in=st.integers(1, patients - 1), burn_in_rule=one_of(["block", "complete"])
    )
    return design | draw(st.just({}) | burn_in)


def analyses(sides):
    # Large, odd levels: tiny trials can reach them, and no p-value equals them.
    keys = {"alpha": one_of([0.31, 0.13, 0.43]), "alternative": one_of(sides)}
    bayes = table({"prior": one_of([[1, 1], [0.7, 2]])}, test="bayes", **keys)
    return table(test=one_of(["wald", "fisher", "mann-whitney"]), **keys) | bayes


def trends(shapes):
    size = one_of([1.5, -0.8])
    smooth = table(shape=one_of(shapes), size=size)
    return smooth | table({"at": one_of([0.25, 0.7])}, shape="step", size=size)


def selection_biases(arms):
    return table({"favors": one_of(["t2", f"t{arms}"])}, delta=one_of([0.05, -0.04]))


def stoppings(arms):
    keys = {
        "futility": one_of([0.21, 0.41]),
        "drop": one_of([0.27, 0.36]),
        "margin": one_of([0.1, -0.1]),
        "prior": one_of([[1, 1], [2, 0.5]]),
    }
    looks = {"every": one_of([1, 2]), "success": one_of([0.81, 0.69])}
    bayesian = table(keys, rule="posterior", **looks)
    bayesian |= table(keys, rule="predictive", threshold=one_of([0.71, 0.86]), **looks)
    if arms > 2:
        return bayesian
    sprt = table(rule="sprt", boundary=one_of([0.45, 0.6, 0.9]))
    return bayesian | sprt | table(rule="urn", balls=one_of([2, 3]))


@st.composite
def tiny_trials(draw, rules, stopping=False):
    """Binary trials with at most about a thousand paths."""
    arms, patients = draw(one_of([(2, 4), (3, 3), (2, 5), (3, 4), (4, 3)]))
    success = draw(per_arm([0.3, 0.65, 0.5, 0.8, 0, 1], arms))
    design = draw(designs(arms, patients, rules))
    scenario = {"patients": patients, "treatments": {"success": success}, "design": design}
    sides = ["two-sided", "greater"] + ["less"] * (not stopping)
    scenario |= draw(some(delay=one_of([1, 2]), horizon=st.just(20), analysis=analyses(sides)))
    if stopping:
        scenario["stopping"] = draw(stoppings(arms))
    scenario |= draw(some(trend=trends(["linear", "allocation"])))
    if not {0, 1} & set(success):
        scenario |= draw(some(selection_bias=selection_biases(arms)))
    if arms * patients <= 9 and "horizon" not in scenario:
        scenario |= draw(some(dropout=st.just(0.2)))
    return scenario


@st.composite
def plain_urns(draw):
    """The trials that recurrences can solve."""
    arms, patients = draw(one_of([(2, 5), (3, 4), (4, 3)]))
    rule = draw(one_of(URNS))
    design = draw(rule_keys(rule, arms)) | {"rule": rule, "gfu": draw(one_of([2, 1]))}
    design.pop("offset", None)
    return {
        "patients": patients,
        "treatments": {"success": draw(per_arm([0.3, 0.65, 0.5, 0.8, 0, 1], arms))},
        "design": design,
        "delay": draw(one_of([0, 1, 2])),
    }
