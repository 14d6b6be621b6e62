"""Pickling work for a process that may be unable to import the user's code."""

import io
import os
import pickle
import sys
from collections.abc import Callable, Sequence
from functools import cache
from importlib.machinery import PathFinder
from types import FunctionType, ModuleType
from typing import Any

from ptw.errors import InputError


def dumps(value: object) -> bytes:
    import cloudpickle

    return bytes(cloudpickle.dumps(value))


def pack(
    function: Callable[[Any], Any], tasks: Sequence[Any], batch: range, *, same_machine: bool
) -> bytes:
    """Pickle the function and a batch of tasks, with any code that a worker could not import."""
    import cloudpickle

    sent_by_value = []

    class SourcePickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, type | FunctionType | ModuleType):
                name = value.__name__ if isinstance(value, ModuleType) else value.__module__
                module = sys.modules.get(name)
                if (
                    module
                    and name not in cloudpickle.list_registry_pickle_by_value()
                    and _worker_may_lack(module, same_machine)
                ):
                    cloudpickle.register_pickle_by_value(module)
                    sent_by_value.append(module)
            return super().reducer_override(value)

    work = (function, [tasks[index] for index in batch])
    buffer = io.BytesIO()
    try:
        SourcePickler(buffer).dump(work)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"the work cannot be sent to workers ({error}); "
            "keep open files and locks out of your own classes, or use one worker"
        ) from None
    finally:
        for module in sent_by_value:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


@cache
def _worker_may_lack(module: ModuleType, same_machine: bool) -> bool:
    """Say whether the module is a user's source file that a worker may be unable to import."""
    file = getattr(module, "__file__", None) or ""
    package = module.__name__.partition(".")[0]
    if not file.endswith(".py") or package == "ptw" or package in sys.stdlib_module_names:
        return False
    if any(f"{os.sep}{folder}{os.sep}" in file for folder in ("site-packages", "dist-packages")):
        return False
    if not same_machine:
        return True
    found = PathFinder.find_spec(package)  # a spawned worker has this process's sys.path
    return not found or (package == module.__name__ and found.origin != file)
