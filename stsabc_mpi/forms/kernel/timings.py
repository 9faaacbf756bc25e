"""The choice among the kernel's variants, which take turns on the first steps of the real work.

The wider one can be the slower where rows are short, or where the memory cannot feed it.
"""

import statistics

from stsabc_mpi import log

_TRIALS = 7


class Timings:
    def __init__(self, variants: list[str]) -> None:
        self.chosen = None if variants[1:] else variants[0]
        self._seconds: dict[str, list[float]] = {variant: [] for variant in variants}

    @property
    def next_variant(self) -> str:
        return min(self._seconds, key=lambda variant: len(self._seconds[variant]))

    def add(self, variant: str, seconds: float) -> None:
        self._seconds[variant].append(seconds)
        if len(self._seconds[self.next_variant]) == _TRIALS:
            medians = {name: statistics.median(own) for name, own in self._seconds.items()}
            self.chosen = min(medians, key=medians.__getitem__)
            times = ", ".join(f"{name} {1e3 * own:.3g} ms" for name, own in medians.items())
            log.note(f"kernel: {self.chosen}, after trials of {times}")
