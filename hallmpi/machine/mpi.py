"""Ranks that work on one point together. This is the only module that imports mpi4py."""

from __future__ import annotations

import contextlib
import functools
import itertools
import operator
import socket
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from numpy.linalg import LinAlgError

from .._kernels.watchdog import exit_unless_closed
from ..errors import BAD_INPUT, InputError, Stopped

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")

# These travel to every rank of a team, which all raise them. Any other exception aborts the job.
SHARED_ERRORS = (InputError, ArithmeticError, LinAlgError, Stopped)
CACHE_ENTRIES = 24  # zone reductions; enough for the meshes of a few bands
# The sleep of a waiting rank grows, so that a short wait ends at once and a long one costs no CPU.
FIRST_PAUSE, PAUSE_GROWTH, LONGEST_PAUSE = 1e-4, 1.5, 0.02
FOLLOWER_PATIENCE = 1.5  # times the leader's, so that the message of a watchdog usually appears once


def share_of(count: int, rank: int, size: int) -> range:
    """Return the items that `rank` takes when `size` ranks split `count` of them."""
    return range(-(-count * rank // size), -(-count * (rank + 1) // size))


def _attempt(work: Callable[[], T]) -> T | Exception:
    try:
        return work()
    except SHARED_ERRORS as error:
        return error


def _unwrap(outcome: T | Exception) -> T:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


class _Call(NamedTuple):
    """The leader's request for help with the work that has this number."""

    number: int
    arguments: tuple[Any, ...]


class Team:
    """A communicator, or a lone process if `comm` is None. Rank 0 leads. All methods are collective."""

    def __init__(self, comm: Intracomm | None = None) -> None:
        self.comm = comm
        self.rank = comm.rank if comm is not None else 0
        self.size = comm.size if comm is not None else 1
        self.interrupted: Callable[[], bool] = lambda: False
        self._cache: dict[Hashable, Any] = {}
        self._on_call = weakref.WeakValueDictionary[int, Callable[..., Any]]()
        self._numbers = itertools.count()
        self._others_wait = False  # in `lead`, for this rank

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def lead(self, work: Callable[[], T]) -> T:
        """Do `work` on the leader, and give every rank its result or its error."""
        if self.comm is None or self.size == 1:
            return work()
        if self.leads:
            with self._while_others_wait(True):
                return _unwrap(self.comm.bcast(_attempt(work)))
        while isinstance(message := self.comm.bcast(None), _Call):
            _attempt(functools.partial(self._on_call[message.number], self, *message.arguments))
        return _unwrap(message)

    @contextlib.contextmanager
    def _while_others_wait(self, they_do: bool) -> Iterator[None]:
        before, self._others_wait = self._others_wait, they_do
        try:
            yield
        finally:
            self._others_wait = before

    def on_call(self, work: Callable[..., T]) -> Callable[..., T]:
        """Make collective `work`, whose first argument is a team, into a function that any one rank may call.

        Inside `lead` the waiting ranks then take part, with copies of the arguments. Elsewhere the caller works alone.
        Every rank must keep that function for as long as the leader may call it.
        """
        number = next(self._numbers)
        self._on_call[number] = work

        def call(*arguments: Any) -> T:
            if self.comm is None or not self._others_wait:
                return work(self if self.size == 1 else Team(), *arguments)
            self.comm.bcast(_Call(number, arguments))
            with self._while_others_wait(False):
                return work(self, *arguments)

        return call

    def helpers(self) -> Callable[[Sequence[Callable[[], Any]]], list[Any]]:
        """Return a function `on_call` that deals out tasks, which must survive pickling, and returns their results."""
        pending: list[Callable[[], Any]] = []

        @self.on_call
        def take_part(team: Team) -> list[list[Any]]:
            own = team.deal(lambda: [pending[rank :: team.size] for rank in range(team.size)])
            return team.gather([_attempt(task) for task in own or ()])

        def run(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
            pending[:] = tasks
            parts = take_part()
            pending.clear()
            return [_unwrap(parts[index % len(parts)][index // len(parts)]) for index in range(len(tasks))]

        return run

    def deal(self, work: Callable[[], Sequence[T] | None]) -> T | None:
        """Like `lead`, but each rank gets only its own entry of the result."""
        if self.comm is None or self.size == 1:
            hands = work()
            return hands[0] if hands else None
        outcome = _attempt(work) if self.leads else None
        cards: Any = outcome if isinstance(outcome, Sequence) else [outcome] * self.size
        return _unwrap(self.comm.scatter(cards))

    def gather(self, value: T) -> list[T]:
        """Return every rank's value on the leader, and an empty list elsewhere."""
        if self.comm is None or self.size == 1:
            return [value]
        return self.comm.gather(value) or []

    def each(self, work: Callable[[], T]) -> list[T]:
        """Do `work` on every rank, and give every rank all results, or the first error."""
        if self.comm is None or self.size == 1:
            return [work()]
        return [_unwrap(outcome) for outcome in self.comm.allgather(_attempt(work))]

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """Deal out the items in turn, and give every rank all results in their order. No signal interrupts it."""
        parts = self.each(lambda: [function(item) for item in items[self.rank :: self.size]])
        return [parts[index % self.size][index // self.size] for index in range(len(items))]

    def sum(self, term: Callable[[Any], T], items: Sequence[Any]) -> T:
        """Split the items over the ranks, and add their terms in an order that no rank count changes."""

        def own_terms() -> list[T]:
            terms = []
            for index in share_of(len(items), self.rank, self.size):
                if self.interrupted():
                    raise Stopped
                terms.append(term(items[index]))
            return terms

        def add() -> T:
            return functools.reduce(operator.add, (term for part in parts for term in _unwrap(part)))

        parts = self.gather(_attempt(own_terms))
        return self.lead(add)

    def remember(self, key: Hashable, work: Callable[[], T]) -> T:
        """Cache collective work. The cache belongs to the team, so all its ranks hit or miss together."""
        value = self._cache.pop(key) if key in self._cache else work()
        self._cache[key] = value
        if len(self._cache) > CACHE_ENTRIES:
            del self._cache[next(iter(self._cache))]
        return value

    def split(self, colour: int) -> Team:
        if self.comm is None:
            return Team()
        return Team(self.comm.Split(colour, self.rank))  # type: ignore[arg-type]

    def free(self) -> None:
        if self.comm is not None:
            self.comm.Free()

    def wait_for_all(self, meanwhile: Callable[[], object]) -> None:
        """A barrier that sleeps, so that idle ranks leave their cores to the busy ones."""
        if self.comm is None:
            return
        request, pause = self.comm.Ibarrier(), FIRST_PAUSE
        while not request.Test():
            meanwhile()
            time.sleep(pause)
            pause = min(PAUSE_GROWTH * pause, LONGEST_PAUSE)

    @contextlib.contextmanager
    def watchdog(self, seconds: float, message: str) -> Iterator[None]:
        """End this process, and with it the job, if a library keeps it waiting for that long."""
        patience = seconds * (1 if self.leads else FOLLOWER_PATIENCE)
        line = f"hallmpi: {message}\n".encode(errors="backslashreplace")
        ours, watched = socket.socketpair()
        # It exits without MPI, which only the main thread may call.
        watch = threading.Thread(target=exit_unless_closed, args=(watched.fileno(), patience, line, BAD_INPUT))
        with watched, ours:
            watch.start()
            try:
                ours.recv(1)
                yield
            finally:
                ours.shutdown(socket.SHUT_RDWR)
                watch.join()

    def abort(self, status: int) -> None:
        if self.comm is not None and self.size > 1:
            self.comm.Abort(status)


def keep_mpi_off() -> None:
    """Let no import start MPI, as that of a parallel h5py would."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)


def library() -> str:
    """Load the MPI library without starting it, and return its name."""
    keep_mpi_off()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). "
            "Load your cluster's MPI module, or run `pip install mpich`."
        ) from None
    name, version = MPI.get_vendor()
    if "CRAY MPICH" in MPI.Get_library_version():
        name = "Cray MPICH"
    return f"{name} {'.'.join(map(str, version))}"


def world() -> Team:
    """Start MPI, and return all ranks of the job."""
    library()
    from mpi4py import MPI

    if not MPI.Is_initialized():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # we explain a wrong launcher once, not per rank
            MPI.Init_thread(MPI.THREAD_FUNNELED)
    return Team(MPI.COMM_WORLD)
