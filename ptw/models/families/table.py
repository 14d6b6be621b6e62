"""The family of each likelihood."""

from ptw.models.families.contract import Family
from ptw.models.families.hazard import HazardFamily
from ptw.models.families.linear import LinearFamily
from ptw.models.families.logistic import LogisticFamily
from ptw.models.families.ordinal import OrdinalFamily
from ptw.outcomes.contract import Likelihood

FAMILIES: dict[Likelihood, type[Family]] = {
    family.likelihood: family
    for family in (LogisticFamily, LinearFamily, OrdinalFamily, HazardFamily)
}
