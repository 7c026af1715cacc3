"""Running the tasks of several files on several cores, a bounded way ahead of their user."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

Result = TypeVar("Result")
Tag = TypeVar("Tag")

# Past this, more threads only queue for Python's lock.
_MOST_THREADS = 8


def read_ahead(
    streams: Iterable[tuple[Iterator[Callable[[], Result]], Tag]], in_turn: bool = False
) -> Iterator[tuple[Result, Tag]]:
    """Yield each task's result with its stream's tag, in an order that is always the same.

    Several streams are advanced at once, so that they unpack in parallel, unless `in_turn`.
    """
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    waiting, at_once = iter(streams), 1 if in_turn else threads
    turns: deque[tuple[Future[Callable[[], Result] | None], Iterator[Callable[[], Result]], Tag]]
    turns, running = deque(), deque[tuple[Future[Result], Tag]]()
    with ThreadPoolExecutor(threads + at_once) as pool:

        def advance(tasks: Iterator[Callable[[], Result]], tag: Tag) -> None:
            turns.append((pool.submit(lambda: next(tasks, None)), tasks, tag))

        while True:
            for stream in islice(waiting, at_once - len(turns)):
                advance(*stream)
            if turns and len(running) <= threads:
                step, tasks, tag = turns.popleft()
                if task := step.result():
                    advance(tasks, tag)
                    running.append((pool.submit(task), tag))
            elif running:
                future, tag = running.popleft()
                yield future.result(), tag
            else:
                return
