import time
from collections.abc import Callable


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the least CPU time of several runs, which the noise of a shared machine spoils least."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def report(what: str, figure: str, target: str = "") -> None:
    print(f"{what:<66} {figure}{f'   [target {target}]' * bool(target)}", flush=True)
