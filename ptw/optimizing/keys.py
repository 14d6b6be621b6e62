"""The `[optimize]` table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ptw import limits
from ptw.errors import BadKey
from ptw.keys import Count, Keys, Name, Number, OneOrEach, Positive

_Names = Annotated[tuple[Name, ...], OneOrEach]
#: The budget, if the file and the command give none.
USUAL_MINUTES = 2.0


class Requirement(Keys):
    """A requirement limits one metric, under some truths or all."""

    metric: Name
    treatment: Name | None = Field(None, description="Whose figure; by default the whole trial's")
    truth: _Names = Field((), description="The truths under which it must hold; all by default")
    at_most: Number | None = None
    at_least: Number | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.at_most is None and self.at_least is None:
            raise BadKey("at_most", "missing; give at_most or at_least")
        if self.at_most is not None and self.at_least is not None and self.at_least > self.at_most:
            raise BadKey("at_least", f"is above at_most, {self.at_most:g}; lower it")
        return self


class OptimizeKeys(Keys):
    minimize: Name | None = Field(None, description="The metric to make as low as possible")
    maximize: Name | None = Field(None, description="The metric to make as high as possible")
    treatment: Name | None = Field(None, description="Whose figure; by default the whole trial's")
    over: _Names = Field((), description="The truths over which it is averaged; all by default")
    require: Annotated[tuple[Requirement, ...], OneOrEach, Field(max_length=50)] = ()
    minutes: Annotated[Positive, Field(le=1e6)] | None = Field(
        None, description="The budget, as about the time on two cores; 2 by default"
    )
    trials: Annotated[Count, Field(ge=1000, le=limits.REPLICATIONS)] | None = Field(
        None, description="The budget as each design's simulated trials, in place of minutes"
    )

    @model_validator(mode="after")
    def _one_objective_and_budget(self) -> Self:
        if self.minimize and self.maximize:
            raise BadKey("maximize", "gives the objective, and so does minimize; keep one")
        if not (self.minimize or self.maximize):
            raise BadKey("minimize", 'missing; name a metric, as in minimize = "sample_size"')
        if self.minutes and self.trials:
            raise BadKey("trials", "gives the budget, and so does minutes; keep one")
        return self
