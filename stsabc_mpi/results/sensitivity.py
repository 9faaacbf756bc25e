"""What a point's eigenforms have given, apart from what belongs to single eigenvalues."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Sensitivity:
    """`growth_rate` and `frequency` hold their derivatives, by parameter. None is undefined."""

    has_bras: bool = False
    parameters: list[str] = field(default_factory=list)
    growth_rate: dict[str, float | None] = field(default_factory=dict)
    frequency: dict[str, float | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None  # of the last try to add to it
