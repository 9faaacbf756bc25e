"""Chooses the kernel's fastest instruction set, by timing each on the first steps of real work.

The wider one can be the slower where rows are short, or where the memory cannot feed it.
"""

from stsabc_mpi import log

# Each variant is timed this many times. The least times are compared, since a trial may include a
# wait for another rank.
_TRIALS = 7
# The widest variant stays unless another is faster by this factor, which noise seldom explains.
_CLEARLY = 1.1


class Timings:
    """The trial times of the kernel's variants. `chosen` is the fastest, or None until known."""

    def __init__(self, variants: list[str]) -> None:
        self.chosen = None if variants[1:] else variants[0]
        self._seconds: dict[str, list[float]] = {variant: [] for variant in variants}

    @property
    def next_variant(self) -> str:
        """The instruction set to time next, which is the one with the fewest trials."""
        return min(self._seconds, key=lambda variant: len(self._seconds[variant]))

    def add(self, variant: str, seconds: float) -> None:
        """Record one timing, and choose the fastest instruction set once all have had enough."""
        self._seconds[variant].append(seconds)
        if len(self._seconds[self.next_variant]) == _TRIALS:
            least = {name: min(trials) for name, trials in self._seconds.items()}
            widest, fastest = next(iter(least)), min(least, key=least.__getitem__)
            self.chosen = fastest if _CLEARLY * least[fastest] < least[widest] else widest
            times = ", ".join(f"{name} {1e3 * seconds:.3g} ms" for name, seconds in least.items())
            log.note(f"kernel: {self.chosen}, after trials of {times}")
