"""Keeps a few tasks in flight, so that memory does not grow with their number."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

Item = TypeVar("Item")


def results_in_order(
    items: Iterable[Item],
    submit: Callable[[Item], Any],
    workers: Callable[[], int],
    wait: Callable[[Any], Any] = lambda future: future.result(),
) -> Generator[Any, None, None]:
    """Yields what `wait` gives for each item's future. Closing the generator cancels the rest.

    `workers` is asked again and again, since a cluster grows when it sees work.
    """
    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            while len(pending) > 8 + 4 * workers():
                yield wait(pending.popleft())
        while pending:
            yield wait(pending.popleft())
    finally:
        for future in pending:
            future.cancel()
