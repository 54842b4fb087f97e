"""The one pool of worker processes. A parent that is killed or interrupted leaves none of them behind."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cached_property
from multiprocessing.connection import Connection
from typing import Any, Self, TypeVar

from h2market.market.errors import InputError
from h2market.simulation.engine.startup import collect_garbage_seldom, skip_unused_imports

T = TypeVar("T")

_ONE_THREAD_EACH = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_MOST_AHEAD = 16  # results held back behind a slow one: enough to bridge a worker's start
_to_parent: list[Connection] = []  # in a worker


class Workers:
    """`count` processes, or one for each core if it is None. They start when first needed, and end with `close`.

    Tasks are sent by cloudpickle, so a class from a plugin, a script or a notebook travels whole.
    """

    def __init__(self, count: int | None = 1) -> None:
        if count is not None and count < 1:
            raise InputError(f"jobs: {count} is too low. It must be at least 1.")
        self._asked = count
        self._pool: Any = None
        self._unfinished: set[Future[Any]] = set()
        self._is_stopped = False
        self.listener: Callable[..., None] | None = None  # is called with whatever a task passes to `tell_parent`

    @cached_property
    def count(self) -> int:
        if self._asked:
            return self._asked
        from joblib import cpu_count  # unlike the standard one, it heeds a container's quota

        return int(cpu_count())

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Always in another process, so that a crash there does not end this one."""
        if self._pool is None:
            self._start()
        with _holding_back_ctrl_c():
            future: Future[T] = self._pool.submit(function, *arguments)
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def map(self, function: Callable[..., T], *iterables: Iterable[Any]) -> Iterable[T]:
        """The results in order. With a count of one, the work is done in this process."""
        if self.count == 1:
            return map(function, *iterables)
        futures = [self.submit(function, *arguments) for arguments in zip(*iterables, strict=False)]
        return (future.result() for future in futures)

    def share(self, function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
        """The results in order, with only a few made ahead. This process takes an item if the workers are busy."""
        pending = deque[Future[T]]()
        for item in items:
            is_busy = len(self._unfinished) >= 2 * self.count  # each has one task in hand, and the next waiting
            pending.append(done_here(function, item) if is_busy else self.submit(function, item))
            while pending and (pending[0].done() or len(pending) > _MOST_AHEAD):
                yield pending.popleft().result()
        yield from (future.result() for future in pending)

    def stop_searches(self) -> None:
        """Every search in the workers, now or later, gives its best answer so far."""
        self._is_stopped = True
        if self._pool is not None:
            self._go_on.close()

    def close(self) -> None:
        """Work that is still running is abandoned."""
        if self._pool is not None:
            self._pool.shutdown(kill_workers=not all(future.done() for future in self._unfinished.copy()))
            self._pool = None
            for end in (self._alive, self._go_on, *self._workers_ends):
                end.close()

    def _start(self) -> None:
        # Unlike the standard pool, this one needs no __main__ guard in the user's script.
        from joblib.externals.loky import ProcessPoolExecutor

        # Nothing is sent down the first two pipes. Their closing is the message, and every worker gets it.
        (alive, self._alive), (go_on, self._go_on), (heard, told) = (multiprocessing.Pipe(False) for _ in range(3))
        self._workers_ends = alive, go_on, told
        self._pool = ProcessPoolExecutor(
            self.count, initializer=_start_worker, initargs=self._workers_ends, env=_ONE_THREAD_EACH
        )
        threading.Thread(target=self._listen, args=(heard,), daemon=True).start()
        if self._is_stopped:
            self._go_on.close()

    def _listen(self, heard: Connection) -> None:
        with heard, suppress(EOFError, OSError):
            while True:
                news = heard.recv()
                if self.listener:
                    self.listener(*news)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def done_here(function: Callable[..., T], *arguments: Any) -> Future[T]:
    """Like a worker's task, it raises any error only when its result is asked for."""
    future = Future[T]()
    try:
        future.set_result(function(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future


def tell_parent(*news: object) -> None:
    """From a task. Keep it short: only a short message is sure not to be mixed with another worker's."""
    _to_parent[0].send(news)


@contextmanager
def _holding_back_ctrl_c() -> Iterator[None]:
    """A process that starts meanwhile inherits this, so Ctrl-C cannot reach it before it is ready."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(alive: Connection, go_on: Connection, to_parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    _when_closed(alive, lambda: os._exit(1))  # the system closes it, however and whenever the parent dies
    _to_parent.append(to_parent)
    # Pyomo makes a lock as it is imported. Under the pool's start method, a worker that is ended would leak it.
    multiprocessing.set_start_method(None, force=True)
    collect_garbage_seldom()
    skip_unused_imports()
    from h2market.market.solver.limits import STOP  # only now, so that a worker that is left behind ends at once

    _when_closed(go_on, STOP.set)


def _when_closed(pipe: Connection, then: Callable[[], object]) -> None:
    def wait() -> None:
        with suppress(EOFError, OSError):
            pipe.recv_bytes()
        then()

    threading.Thread(target=wait, daemon=True).start()
