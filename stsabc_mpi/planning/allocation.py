"""How the steps of one point use a group of ranks, and the time and memory that follow."""

import math
from typing import NamedTuple

from stsabc_mpi.planning.placement import Team, Work, fixed_team_size, place
from stsabc_mpi.planning.plan import Plan
from stsabc_mpi.planning.stages import Stage

# One rank takes a step that is predicted to last less than these seconds, even if it has
# independent jobs. Other ranks would need as long to set up, and to agree on each round.
_TOO_BRIEF = 0.25


class StepUse(NamedTuple):
    """The prediction for one step of a point, such as its spectrum, on a group of ranks."""

    name: str
    seconds: float
    memory: float  # in bytes, on the fullest rank
    # In the step's longest stage, this many teams work side by side, on so many ranks in all.
    teams: int
    ranks: int


def team_of_step(plan: Plan, name: str, ranks: int, rank_memory: float, *, divides: bool) -> Team:
    """Return the ranks that are to take the named step of the point. They include rank 0.

    If the step `divides` its work among teams of its own, it gets all ranks unless it is brief.
    """
    stages = [stage for stage in plan.stages if stage.task == name]
    memory = max((stage.memory for stage in stages), default=0)
    least = max(math.ceil(memory / rank_memory), 1)
    seconds = plan.seconds_from(name)[0]
    if not fixed_team_size() and seconds < _TOO_BRIEF and least == 1:
        return range(1)
    if divides:
        return range(ranks)
    longest = max(stages, key=lambda stage: stage.seconds, default=Stage(0, 0, 0))
    return place([Work(seconds, longest.grain, least)], ranks).teams[0]


def use_in_step(plan: Plan, name: str, ranks: int, rank_memory: float, *, divides: bool) -> StepUse:
    """Return the prediction for the named step of the point on this many ranks."""
    ranks = len(team_of_step(plan, name, ranks, rank_memory, divides=divides))
    stages = [stage for stage in plan.stages if stage.task == name]
    # One rank does what no stage covers.
    seconds = plan.seconds_from(name)[0] - sum(stage.total_seconds for stage in stages)
    memory, longest = 0.0 if stages else plan.on_first_rank, (0.0, 1, 1)
    for stage in stages:
        placement = stage.placed(ranks, rank_memory)
        seconds += placement.seconds if ranks > 1 else stage.total_seconds
        for n, team in placement.teams.items():
            memory = max(memory, stage.sizes[n] * stage.memory / len(team), plan.on_first_rank)
        widest = max(placement.rounds, key=len)
        longest = max(longest, (stage.total_seconds, len(widest), sum(map(len, widest))))
    return StepUse(name, seconds, memory, *longest[1:])
