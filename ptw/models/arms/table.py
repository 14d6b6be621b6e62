"""The table of the ways to tie the arms. The first is the default."""

from ptw.models.arms.contract import ArmModel
from ptw.models.arms.curves import Emax, Linear
from ptw.models.arms.exchangeable import Exchangeable
from ptw.models.arms.ndlm import Ndlm, SecondOrderNdlm
from ptw.models.arms.separate import Separate

ARM_MODELS: dict[str, type[ArmModel]] = {
    model.name: model for model in (Separate, Exchangeable, Ndlm, SecondOrderNdlm, Linear, Emax)
}
