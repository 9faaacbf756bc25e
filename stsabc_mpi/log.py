"""Writes the solver's log, and counts where a point's time and its products with H went."""

import logging
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

LOGGER = logging.getLogger("stsabc_mpi")


@dataclass
class Step:
    """The outcome and the cost of one logged step of a solve."""

    outcome: str = "done"
    products: int = 0  # with H
    seconds: float = 0


@dataclass
class Account:
    """The cost of one point's solve so far.

    `seconds` maps each kind of step to its time, without the steps nested in it. `grids` maps
    (size, role) to that grid's total. `is_written` says whether this rank writes to the log.
    """

    is_written: bool = True
    products: int = 0
    seconds: dict[str, float] = field(default_factory=Counter[str])  # type: ignore[arg-type]
    grids: dict[tuple[int, str], Step] = field(default_factory=dict)


_ACCOUNT = ContextVar[Account]("account")


def _account() -> Account:
    """Return the account that is open, or else a throwaway one."""
    return _ACCOUNT.get(None) or Account()


@contextmanager
def accounting(*, is_written: bool) -> Iterator[Account]:
    """Open a new account for the steps within the block, and yield it.

    Log lines are written only if `is_written`. The ranks of a group all take the same steps, so
    only one of them need write.
    """
    token = _ACCOUNT.set(account := Account(is_written))
    try:
        yield account
    finally:
        _ACCOUNT.reset(token)


def add_accounts(accounts: Sequence[Account], shares: Sequence[float], seconds: float) -> None:
    """Add to the open account those of teams that have worked side by side for so many seconds.

    A team's time counts by its share of the ranks. What is left counts as "waiting".
    """
    total = _account()
    for account, share in zip(accounts, shares, strict=True):
        total.products += account.products
        for kind, spent in account.seconds.items():
            total.seconds[kind] += share * spent
            seconds -= share * spent
        for key, done in account.grids.items():
            grid = total.grids.setdefault(key, Step())
            grid.products += done.products
            grid.seconds += share * done.seconds
    total.seconds["waiting"] += max(seconds, 0)


def note(text: str) -> None:
    """Write a line to the log, unless the open account says that this rank does not write."""
    if _account().is_written:
        LOGGER.info("%s", text)


def count_products(count: int) -> None:
    """Add this many products with H to the open account."""
    _account().products += count


def products_so_far() -> int:
    return _account().products


@contextmanager
def step(kind: str, subject: str) -> Iterator[Step]:
    """Time the block and count its products with H, for the account and for a line in the log.

    The line is written when the block ends, with the `outcome` that the caller has set on the
    yielded `Step`.
    """
    account, done, started = _account(), Step(), time.perf_counter()
    products, booked = account.products, sum(account.seconds.values())
    try:
        yield done
    except BaseException as error:
        done.outcome = f"ended by {error!r}"
        raise
    finally:
        done.products, done.seconds = account.products - products, time.perf_counter() - started
        account.seconds[kind] += done.seconds - (sum(account.seconds.values()) - booked)
        note(f"{kind}: {subject}: {done.outcome} ({done.products} products, {done.seconds:.2f} s)")


@contextmanager
def grid(size_name: str, size: int, role: str, reason: str) -> Iterator[Step]:
    """Log the start and the end of the work on one grid, and add its cost to that grid's total.

    `size_name` is N or K, `role` says what the grid is for, and `reason` why it is solved.
    """
    total = _account().grids.setdefault((size, role), Step())
    note(f"grid: {size_name} = {size}, {role}: begun, {reason}")
    with step("grid", f"{size_name} = {size}, {role}") as done:
        yield done
    total.products, total.seconds = total.products + done.products, total.seconds + done.seconds


@contextmanager
def tolerating(kind: type[Exception], consequence: str) -> Iterator[None]:
    """Suppress an exception of this kind, and log it as a fallback with its `consequence`."""
    try:
        yield
    except kind as error:
        note(f"fallback: {consequence}, after: {error}")
