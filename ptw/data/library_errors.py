"""Turning the errors of other libraries' file readers into short messages."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ptw.errors import InputError


@contextmanager
def library_errors(source: str, format_name: str) -> Iterator[None]:
    """Raise an `InputError` if the library used in the block is absent, or fails in any way."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern styles and extensions, which are unused
            yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"{source}: {format_name} files need {error.name}; install the extra for them, with"
            " pip install 'ptw[formats]', or save the file as CSV"
        ) from None
    except Exception as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise InputError(
                f"{source}: is damaged, or its text is in another encoding; name it, as in"
                " --encoding cp1251, or save the file again"
            ) from None
        raise InputError(
            f"{source}: damaged, cut short or protected, so it cannot be read as {format_name};"
            " save it again, or as CSV"
        ) from None
