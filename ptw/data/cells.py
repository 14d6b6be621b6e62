"""Former names, kept until the last modules that import them are updated."""

from ptw.data.messages import format_flag as flag
from ptw.data.messages import quoted_list as listed
from ptw.data.text import as_text as typed
from ptw.data.text import header_key, label_key

__all__ = ["flag", "header_key", "label_key", "listed", "typed"]
