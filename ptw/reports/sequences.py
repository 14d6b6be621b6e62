"""Grouping and thinning of lists."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """Group the items by their keys, in order of first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def evenly_spaced(items: Sequence[T], most: int) -> list[T]:
    """Return up to `most` evenly spaced items. The last item is always among them."""
    if len(items) <= most:
        return list(items)
    last = len(items) - 1
    step = last / max(most - 1, 1)
    return [items[round(last - step * steps_back)] for steps_back in reversed(range(most))]
