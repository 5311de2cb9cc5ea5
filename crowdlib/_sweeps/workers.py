"""Where the cases of a sweep run: in local processes, or on a Dask cluster.

Both yield each case with its record as it finishes, and cancel the rest when they are closed.
"""

import signal
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from contextlib import ExitStack, suppress
from typing import Any

import loky

import crowdlib
from crowdlib._errors import InputError, heed_interrupt, import_extra
from crowdlib._sweeps.cases import LAYOUTS, Record, failure, run_case

Finished = Generator[tuple[str, Record], None, None]
_IDLE = 60  # seconds for which local processes wait for another sweep
_CANCELLED = (
    "The Dask scheduler closed, or cancelled this case, before it finished. Start one and run the "
    "sweep again; with store, finished cases are not repeated."
)


def locally(texts: list[str], workers: int | None) -> Finished:
    """Threads would queue for Python's lock. Loky's processes need no main guard in a script."""
    workers = workers or loky.cpu_count()
    if workers == 1 or len(texts) == 1:
        try:
            for text in texts:
                yield text, run_case(text, crowdlib.__version__)
        finally:
            LAYOUTS.clear()
        return

    def pool() -> Any:
        return loky.get_reusable_executor(workers, timeout=_IDLE, initializer=_ignore_ctrl_c)

    try:
        lost = yield from _gather(pool(), texts)
        # A process that dies, as for lack of memory, takes the whole pool down. Find the cause.
        for text in lost:
            if (yield from _gather(pool(), [text])):
                yield text, {"error": "Its process was killed, perhaps for lack of memory."}
    except BaseException:
        pool().shutdown(kill_workers=True)
        raise


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers it


def on_cluster(texts: list[str], client: Any) -> Finished:
    """Dask itself reruns the cases of a worker that dies."""
    distributed = import_extra("distributed", "cluster")
    with ExitStack() as stack:
        if isinstance(client, str) and client.strip():
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {client} ({error}). Check that one is running "
                    "there, and write its address as tcp://HOST:PORT."
                ) from None
        if not isinstance(client, distributed.Client) or client.status != "running":
            raise InputError("client must be an open dask.distributed.Client, or an address.")
        executor = client.get_executor(pure=False)
        stack.callback(lambda: client.status == "running" and executor.shutdown(wait=False))
        yield from _gather(executor, texts, lambda: client.status == "running")


def _gather(
    executor: Executor, texts: list[str], connected: Callable[[], bool] = lambda: True
) -> Generator[tuple[str, Record], None, list[str]]:
    """Returns the cases that were lost because the executor broke.

    Dask never settles a future whose result was on its way when the client closed, so no wait
    here is without an end.
    """
    pending, lost = {}, []
    for text in texts:
        try:
            pending[executor.submit(run_case, text, crowdlib.__version__)] = text
        except BrokenExecutor:
            lost.append(text)
    while pending:
        heed_interrupt()
        hope = connected()
        with suppress(TimeoutError):
            for future in as_completed(pending, timeout=1 if hope else 0):
                text = pending.pop(future)
                try:
                    yield text, future.result()
                except BrokenExecutor:
                    lost.append(text)
                except CancelledError:
                    yield text, {"error": _CANCELLED}
                except Exception as error:  # the cluster gave up on it
                    yield text, failure(error)
        if not hope:
            break
    for text in pending.values():
        yield text, {"error": _CANCELLED}
    return lost
