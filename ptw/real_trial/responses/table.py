"""The table of response types, by what the reader made of the outcome column."""

from ptw.real_trial.responses.binary import BinaryResponse
from ptw.real_trial.responses.censored import CensoredResponse
from ptw.real_trial.responses.contract import ResponseType
from ptw.real_trial.responses.numeric import NumericResponse
from ptw.real_trial.responses.ordered import OrderedResponse

RESPONSE_TYPES: dict[str, type[ResponseType]] = {
    response_type.name: response_type
    for response_type in (BinaryResponse, NumericResponse, CensoredResponse, OrderedResponse)
}
