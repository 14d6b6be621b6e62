"""Former names, kept until the last modules that import them are updated."""

from ptw.data.arms import choose_control

__all__ = ["choose_control"]
