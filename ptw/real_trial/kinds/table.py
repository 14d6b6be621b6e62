"""The kinds of data, by what the reader made of the outcome column."""

from ptw.real_trial.kinds.categories import Categories
from ptw.real_trial.kinds.contract import Kind
from ptw.real_trial.kinds.numbers import Numbers
from ptw.real_trial.kinds.successes import Successes
from ptw.real_trial.kinds.times import Times

KINDS: dict[str, type[Kind]] = {kind.name: kind for kind in (Successes, Numbers, Times, Categories)}
