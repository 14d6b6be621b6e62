"""Group sequential tests, by Lan–DeMets error spending."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from ptw import limits
from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.keys import Positive
from ptw.numerics.ties import bound_with_tolerance
from ptw.parts.comparisons import BENEFIT, HARM, NullMargins
from ptw.parts.data import Data
from ptw.parts.hypotheses import on_primary
from ptw.parts.part import Ability
from ptw.setting import Setting
from ptw.stopping.beta_spending import FutilityKeys
from ptw.stopping.binding_futility import BindingFutility
from ptw.stopping.decisions import Decisions
from ptw.stopping.look import Action, DecisionState, Look
from ptw.stopping.spending_bounds import LookBounds, SpendingBounds
from ptw.stopping.spending_shapes import ShapeKeys

#: The name of the decision that beta spending makes.
FUTILITY = "futility"
_Z = "z against the control"


class Spending(Decisions):
    """Apply the test at each look, with bounds that spend its level along the trial.

    The error spent follows the share of the planned responses, or events, that is in, and the
    end spends what is left. A z's bounds are found from the information that each trial has
    reached, and allow for a binding futility bound on z. Under the randomization test they come
    from the reruns, and the share is of the patients. A crossing stops the trial, for success or
    harm. With `futility`, the type II error is spent too. Any decisions come after the test.
    """

    name = "spending"
    source = "Lan and DeMets (1983), Biometrika 70, 659–663"
    needs = (Ability.BOUNDARY,)
    most_looks = limits.LOOKS
    uses_test = replaces_test = spends_level = True
    test: Test

    class Keys(ShapeKeys, Decisions.Keys):
        information: Positive | None = Field(
            None, description="The responses, or events, of the whole trial; by default as expected"
        )

        crossing: Literal["stop", "leave"] = Field(
            "stop", description='"leave": the treatment graduates or is dropped, and others go on'
        )

        futility: FutilityKeys | None = Field(
            None, description='Beta spending, as { shape = "pocock", power = 0.9, binding = false }'
        )

    def __init__(self, keys: Any, setting: Setting, test: Test) -> None:
        #: What follows a crossing on each side.
        self._then: dict[int, Action] = {BENEFIT: "success", HARM: "harm"}
        if keys.crossing == "leave":
            self._then = {BENEFIT: "graduate", HARM: "drop"}
        self.actions = tuple(self._then[sign] for sign in test.keys.signs())
        #: What follows at the bound of beta spending.
        self._if_futile: Action = "futility" if setting.arms == 2 else "drop"
        if keys.futility:
            self.actions = (*self.actions, self._if_futile)
        super().__init__(keys, setting, test)
        if keys.futility:
            self.names = tuple(dict.fromkeys((FUTILITY, *self.names)))
        self._tested = setting.of(test.setting.endpoint)
        self._binding = BindingFutility(self.decisions, self._tested, self.schedule, test)
        self.z_bounds = SpendingBounds(keys, setting, self.schedule, test, self._binding)
        self.memory = 0 if test.reruns else self.z_bounds.memory
        if not keys.scheduled:
            raise BadKey("looks", "give either looks, such as [50, 100] or [0.5], or every = 50")

    @classmethod
    def may_close(cls, keys: Any) -> bool:
        return keys.crossing == "leave" or bool(keys.futility) or super().may_close(keys)

    def check(self) -> None:
        super().check()
        if self.test.reruns:
            return
        self.z_bounds.planned  # noqa: B018 (it refuses now a plan whose information is unknown)
        if self.keys.futility:
            self._check_futility()

    def _check_futility(self) -> None:
        if self.test.keys.signs() != (BENEFIT,):
            raise BadKey(
                "futility",
                'needs a one-sided test of benefit; under [analysis], set alternative = "better"',
            )
        if self.keys.futility.power <= self.test.keys.tail():
            raise BadKey("futility.power", "is not above the test's level; raise it, as to 0.9")
        if not len(self.schedule):
            raise BadKey("futility", "there is no interim look; add one, or remove it")
        if self.z_bounds.planned_shares is None:
            raise BadKey(
                "futility",
                "needs each look's planned information, which here depends on the true hazards; "
                "count the tested events or responses with clock, or write a decision on z",
            )

    def _decide(self, look: Look) -> None:
        if self.test.reruns:
            self._test_by_reruns(look)
        else:
            self._test_by_z(look)
        super()._decide(look)

    def _test_by_reruns(self, look: Look) -> None:
        data, patients = look.data, self.setting.patients
        points = self.schedule.points[: look.number + 1]
        sizes = [int(size) for size in points if size <= len(data.patients().arm)]
        looks: list[int | None] = list(sizes)
        if look.last:
            sizes.append(patients)
            looks.append(None)
        errors = self.keys.spent(self.test.tail(), np.array(sizes) / patients)
        crossed = self.test.crosses(data, looks, errors)
        reached = self._reached(look, crossed.better | crossed.worse)
        better = self.test.comparisons.by_arm(crossed.better & reached, self.setting.arms, False)
        worse = self.test.comparisons.by_arm(crossed.worse & reached, self.setting.arms, False)
        means = self._observed_means(data)
        look.decision_state.worse[:] |= worse
        look.act("success", better, means)
        look.act("harm", worse, means)

    def _observed_means(self, data: Data) -> Floats:
        total, count = self.outcome.observed(data.counts)
        return np.asarray(total / np.maximum(count, 1e-300))

    def _reached(self, look: Look, crossed: Array) -> Array:
        """Mark the comparisons whose turn has come, if they are tested in a fixed sequence."""
        if self.test.fixed_sequence is None:
            return np.ones(crossed.shape, bool)
        state = look.decision_state
        of_treatments = self.test.comparisons.of_treatments
        declared = of_treatments(state.better | state.worse)
        return self.test.fixed_sequence.reached(declared | (crossed & of_treatments(state.open)))

    def _in_sequence(self, look: Look, benefit: Floats, harm: Floats) -> tuple[Floats, Floats]:
        """Put the bounds out of reach for a comparison whose turn has not come."""
        z = self.z_bounds.z(look.data)
        bounds = {BENEFIT: benefit, HARM: harm}
        crossed = np.any([sign * z >= bounds[sign] for sign in self.test.keys.signs()], axis=0)
        reached = self._reached(look, crossed)
        return np.where(reached, benefit, np.inf), np.where(reached, harm, np.inf)

    def _stepped_down(self, look: Look, bounds: LookBounds) -> tuple[Floats, Floats]:
        """Return the bounds of Holm's method, where each rejection passes its level to the rest."""
        benefit, harm = bounds.benefit[0], bounds.harm[0]
        if len(bounds.benefit) == 1:
            return benefit, harm
        state = look.decision_state
        of_treatments = self.test.comparisons.of_treatments
        z = self.z_bounds.z(look.data)
        rejected = of_treatments(state.better | state.worse)
        for level in range(1, len(bounds.benefit)):
            for sign in self.test.keys.signs():
                bound = bound_with_tolerance(benefit if sign == BENEFIT else harm)
                rejected = rejected | (of_treatments(state.open) & (sign * z >= bound))
            steps_down = ~rejected & (rejected.sum(axis=0) >= level)
            benefit = np.where(steps_down, bounds.benefit[level], benefit)
            harm = np.where(steps_down, bounds.harm[level], harm)
        return benefit, harm

    def _note_bounds(self, look: Look, metric: str, bounds: Floats) -> None:
        comparisons = self.test.comparisons
        for row, bound in zip(comparisons, bounds, strict=False):
            arm = row.treatment if len(comparisons) > 1 else None
            look.bounds[metric, arm] = np.where(np.isfinite(bound), bound, np.nan)

    def _test_by_z(self, look: Look) -> None:
        state = look.decision_state
        signs = self.test.keys.signs()
        z = self.z_bounds.z
        bounds = self.z_bounds.spend(look)
        benefit, harm = self._stepped_down(look, bounds)
        self._note_bounds(look, "bound", benefit if signs[0] == BENEFIT else -harm)

        comparisons = self.test.comparisons
        if self.test.fixed_sequence:
            benefit, harm = self._in_sequence(look, benefit, harm)
        if HARM in signs:  # even if another treatment's success stops the trial
            judged = comparisons.of_treatments(state.open) & ~state.over
            state.worse[comparisons.treatment_index] |= judged & (z(look.data) <= -harm)
        if BENEFIT in signs:
            # Pooled treatments share one z, so their means must choose the winner.
            scores = self._observed_means(look.data) if self.test.pools_treatments else None
            look.decide(self._then[BENEFIT], z, above=benefit, quantity=_Z, scores=scores)
        if HARM in signs:
            look.decide(self._then[HARM], z, below=-harm, quantity=_Z)
        if bounds.futility is not None:
            self._note_bounds(look, "futility_bound", bounds.futility)
            name = self.names.index(FUTILITY)
            look.decide(self._if_futile, z, below=bounds.futility, quantity=_Z, name=name)

    def kept_of_look(self, state: DecisionState, look: int) -> dict[str, Floats]:
        if not self.memory:
            return {}
        parts = self.z_bounds.history(state)._asdict()  # so a log has the names of its fields
        kept = {"spent": parts.pop("spent")}
        kept |= {name: rows[look] for name, rows in parts.items() if len(rows)}
        return {name: rows.reshape(-1, len(state.over)) for name, rows in kept.items()}

    def counts_on(self, look: Look) -> bool:
        if not self.z_bounds.credits_futility:
            return False
        state = look.decision_state.map(np.copy)
        self.z_bounds.spend(Look(look.data, state, look.comparisons, look.number, look.last))
        stopped = self.z_bounds.z(look.data) <= self.z_bounds.history(state).floor[look.number]
        return bool((stopped & self.test.comparisons.of_treatments(state.open)).any())

    def binding_only(self) -> Any:
        keys = super().binding_only()
        futility = self.keys.futility
        return keys.but(futility=None) if futility and not futility.binding else keys

    def null_margins(self) -> NullMargins:
        return super().null_margins() | on_primary(self.test.claim())

    def _own_lines(self) -> list[str]:
        if self.test.reruns:
            share = "the patients enrolled"
            source = "the randomization distribution"
        else:
            unit = "events" if Ability.CENSORED in self._tested.outcome.gives else "responses"
            share = f"the {round(self.z_bounds.planned, 1):,.10g} planned {unit} that are in"
            source = "the information reached"
        if self.z_bounds.credits_futility:
            source += ", and count on the binding futility bound"
            if any(decision.keys.min_responses for decision in self._binding.decisions):
                source += " where it applied"
        sentences = [
            f"The test is applied at each look, and {self._crossing_words()} if it crosses its "
            f"bound. Its level is spent by {self.keys.shape_words()}, in the share of {share}; "
            f"the end spends the rest. The bounds come from {source}."
        ]
        if not (self.test.reruns or Ability.Z in self.test.gives):
            sentences.append("They are for the z that has the test's p-value.")
        if self.z_bounds.by_dunnett:
            sentences.append(
                f"The error spent is that of all {self.setting.arms - 1} treatments together, "
                f"whose z's have a correlation of {self.z_bounds.correlation:.3g}. The bounds "
                "take no credit for a treatment that leaves."
            )
        if len(self.z_bounds.errors) > 1:
            sentences.append(
                "After each rejection, the other treatments have the bounds that Holm's next "
                "level would have given them from the start."
            )
        lines = [" ".join(sentences)]
        return [*lines, self._futility_words()] if self.keys.futility else lines

    def _futility_words(self) -> str:
        futility = self.keys.futility
        follows = "the trial stops" if self._if_futile == "futility" else "a treatment is dropped"
        return (
            f"At an interim look, {follows} for futility if its z is at or below a bound that "
            f"spends the type II error of {1 - futility.power:.6g} by {futility.shape_words()}. "
            f"The bound is {'binding' if futility.binding else 'not binding'}. It is for the "
            f"effect at which the final z has a mean of {self.z_bounds.drift:.4f}."
        )

    def _crossing_words(self) -> str:
        signs = self.test.keys.signs()
        if self.keys.crossing == "leave":
            ways = {BENEFIT: "graduates", HARM: "is dropped"}
            return f"a treatment {' or '.join(ways[sign] for sign in signs)}"
        return f"stops the trial for {' or '.join(self._then[sign] for sign in signs)}"
