"""A `Mapper` applies a function to items in order. `Pool.map` is one, and needs Ray; the other needs nothing."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

Mapper = Callable[[Callable[[Any, Any], Any], Any, Iterable[Any]], Iterator[Any]]


def in_this_process(function: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[Any]:
    return (function(shared, item) for item in items)
