"""The keys of `[analysis]` that several tests share."""

from statistics import NormalDist
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ptw.errors import BadKey
from ptw.keys import Flag, Fraction, Keys, Name, Number, OneOrEach
from ptw.outcomes.margin import MarginKey
from ptw.parts.data import Controls

_SIGNS = {"two-sided": (1, -1), "better": (1,), "greater": (1,), "worse": (-1,), "less": (-1,)}


class TestKeys(Keys):
    """Every test takes these keys."""

    #: The key that may set the level in place of `alpha`.
    LEVEL: ClassVar[str] = "alpha"

    test: Name = "wald"
    alpha: Fraction = Field(0.05, description="The level")
    alternative: Literal["two-sided", "better", "worse", "greater", "less"] = Field(
        "two-sided", description='Or one-sided: "better" or "worse" than the control'
    )
    adjust: Literal["none", "bonferroni", "holm", "dunnett", "sequence"] = Field(
        "none", description='For several treatments: "bonferroni", "holm", "dunnett" or "sequence"'
    )
    order: Annotated[tuple[Name, ...], OneOrEach] | None = Field(
        None, description="For a sequence: the treatments, which are tested until one fails"
    )
    pool: Flag | None = Field(None, description="One test of all the treatments together")
    exact: Literal["unconditional", "conditional"] | None = Field(
        None, description='Exact under this design: "unconditional" or "conditional"'
    )
    controls: Controls | None = Field(
        None, description='For an arm that opens late or fills: "concurrent", "all" or "adjusted"'
    )
    endpoint: Name | None = Field(None, description="The endpoint that it tests")
    stratify: Annotated[tuple[Name, ...], OneOrEach] | None = Field(
        None, description="Covariates: the treatments are compared within their levels"
    )

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if self.LEVEL != "alpha" and getattr(self, self.LEVEL) is not None:
            if "alpha" in self.model_fields_set:
                raise BadKey(self.LEVEL, "sets the test's level, and so does alpha; keep one")
            if self.exact:
                raise BadKey("exact", f"would change {self.LEVEL}; give alpha, or remove it")
            if self.divides_level():
                raise BadKey("adjust", f"would change {self.LEVEL}; give alpha, or remove it")
        return self

    @model_validator(mode="after")
    def _one_family(self) -> Self:
        if self.pools() and self.adjust != "none":
            raise BadKey("adjust", "has nothing to adjust, since pool makes one test; remove one")
        if self.adjust == "sequence" and not self.order:
            raise BadKey("order", 'missing; list the treatments, as in order = ["high", "low"]')
        if self.adjust != "sequence" and self.order is not None and not self._redefines("order"):
            raise BadKey("order", 'is for adjust = "sequence"; add that, or remove it')
        return self

    def _redefines(self, key: str) -> bool:
        """Say whether a user's test has a key of its own with this name."""
        return type(self).model_fields[key].description != TestKeys.model_fields[key].description

    def pools(self) -> bool:
        """Say whether the treatments are tested together."""
        return bool(self.pool) and not self._redefines("pool")

    def adjusted_for(self) -> tuple[tuple[str, ...], Any]:
        """Return the covariates that divide the test's cells, and any key `time` that does."""
        return self.stratify or (), None

    def divides_level(self) -> bool:
        """Say whether a comparison may be tested at less than the whole level."""
        return self.adjust not in ("none", "sequence")

    def signs(self) -> tuple[int, ...]:
        """Return the directions in which the test looks: 1 is benefit."""
        return _SIGNS[self.alternative]

    def tail(self) -> float:
        """Return the nominal error allowed on one side."""
        return self.alpha / len(self.signs())

    def level(self) -> float:
        """Return the nominal type I error."""
        if self.LEVEL == "alpha" or getattr(self, self.LEVEL) is None:
            return self.alpha
        return float(f"{len(self.signs()) * self.tail():.3g}")  # so that 1.96 means 0.05


class ZKeys(TestKeys):
    """A test that gives a z may be given a critical value in place of a level."""

    LEVEL = "critical"

    critical: Annotated[Number, Field(gt=0, le=30)] | None = Field(
        None, description="The statistic that rejects, in place of alpha"
    )

    def tail(self) -> float:
        return super().tail() if self.critical is None else NormalDist().cdf(-self.critical)


class MarginKeys(ZKeys):
    """A test with these keys may be of non-inferiority, or of superiority by a margin."""

    margin: MarginKey | None = Field(
        None,
        description="The benefit under the null hypothesis, negative for non-inferiority; or the "
        "ratio there, as { odds_ratio = 0.8 }",
    )
