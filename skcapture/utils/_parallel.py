"""Run many seeded jobs through joblib, with the same results on any backend."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import TypeVar

import numpy as np
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from skcapture.utils._arguments import generator
from skcapture.utils._budget import outside_any_budget
from skcapture.utils._progress import progress_bar
from skcapture.utils._typing import Seed

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_chunks(
    task: Callable[[Sequence[Item], np.random.Generator], list[Result]],
    items: Sequence[Item],
    *,
    chunk_size: int,
    random_state: Seed,
    n_jobs: int | None,
    progress: str | None,
) -> list[Result]:
    """Call ``task(chunk, rng)`` on consecutive chunks, and return what its lists hold, in order.

    The chunks and their generators depend on the seed alone, never on the workers, so a chunk
    that is run again after a worker is lost gives the same result. ``progress`` labels a bar
    that appears once the work has taken a while.
    """
    chunks = [items[start : start + chunk_size] for start in range(0, len(items), chunk_size)]
    entropy = generator(random_state).integers(2**32, size=4).tolist()
    seeds = np.random.SeedSequence(entropy).spawn(len(chunks))
    try:
        workers = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the multiprocessing backend gives its results only when all are done
        workers = Parallel(n_jobs=n_jobs)
    with progress_bar(len(items), progress) as bar, workers as parallel:
        jobs = (
            delayed(_run_chunk)(task, chunk, seed)
            for chunk, seed in zip(chunks, seeds, strict=True)
        )
        results = []
        for chunk, chunk_results in zip(chunks, parallel(jobs), strict=True):
            bar.update(len(chunk))
            results += chunk_results
    return results


def run_each(
    task: Callable[[Item], Result],
    items: Sequence[Item],
    n_jobs: int | None,
    chunk_size: int = 1,
    progress: str | None = None,
) -> list[Result]:
    """Return ``task(item)`` for every item, in order, for work that draws no random numbers."""
    return run_chunks(
        partial(_map_over_chunk, task),
        items,
        chunk_size=chunk_size,
        random_state=0,
        n_jobs=n_jobs,
        progress=progress,
    )


def _map_over_chunk(
    task: Callable[[Item], Result], chunk: Sequence[Item], rng: np.random.Generator
) -> list[Result]:
    return [task(item) for item in chunk]


@cache
def _thread_pools() -> ThreadpoolController:
    """Find the loaded BLAS libraries, once for each process since that is slow."""
    return ThreadpoolController()


def _run_chunk(
    task: Callable[[Sequence[Item], np.random.Generator], list[Result]],
    chunk: Sequence[Item],
    seed: np.random.SeedSequence,
) -> list[Result]:
    # The number of BLAS threads changes the order of sums, and so their last digits.
    one_thread = _thread_pools().limit(limits=1, user_api="blas")
    # Only the caller shows progress, and it knows how many chunks there are.
    with one_thread, outside_any_budget(), progress_bar(None, None):
        return task(chunk, np.random.default_rng(seed))
