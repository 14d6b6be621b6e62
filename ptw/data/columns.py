"""Former names, kept until the last modules that import them are updated."""

from ptw.data.usual_names import TIME_ROLES

__all__ = ["TIME_ROLES"]
