"""Finds the points that a run has left to solve, and reports the earlier work that it keeps."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from stsabc_mpi.reports.warnings import describe_damaged_files
from stsabc_mpi.storage import checkpoints, files
from stsabc_mpi.storage.directory import Directory


class Voice(NamedTuple):
    """The functions through which a run tells its user something, and warns of something."""

    say: Callable[[str], None]
    warn: Callable[[str], None]


def points_to_solve(directory: Directory, shard: tuple[int, int] | None, voice: Voice) -> list[int]:
    """Return the indices of the shard's unfinished points, and say what is kept or damaged.

    The shard (i, n) has every nth point from the ith. With None, all points count.
    """
    study, inventory = directory.study, directory.inventory()
    for path in inventory.damaged:
        voice.warn(f"{path} is damaged, and will be computed again")
    for line in describe_damaged_files(inventory.damaged_files):
        voice.warn(f"{line}, and will be made again")
    unfinished = {*inventory.missing, *(record.point for record in inventory.failed)}
    index, shards = shard or (0, 1)
    of_shard = range(index, len(study), shards)
    points = [n for n in of_shard if study.point(n) in unfinished]
    if directory.checkpoints():
        _review_checkpoints(directory, of_shard, set(points), voice, refines=not shard)
    if inventory.finished:
        voice.say(
            f"Resuming: {inventory.finished} finished points are kept (--overwrite discards them)"
        )
    return points


def _review_checkpoints(
    directory: Directory,
    of_shard: range,
    unfinished: Collection[int],
    voice: Voice,
    *,
    refines: bool,
) -> None:
    """Remove outdated checkpoints, set damaged ones aside, and say how many will be used.

    A shard opens only those of its own points, since the other shards may be replacing theirs.
    """
    study = directory.study
    begun: set[str] = set()
    unused: set[str] = set()
    indices = {directory.checkpoint_stem(p).name: n for n, p in enumerate(study.points())}
    for path in directory.checkpoints():
        stem = path.name.partition(".")[0]
        index = indices.get(stem)
        if index is None and not (study.threshold or study.maximum):
            unused.add(stem)
        elif not (refines if index is None else index in of_shard):
            continue
        elif index is not None and index not in unfinished:
            files.remove(path, directory.require_lease)
        elif moved := checkpoints.set_aside_if_damaged(path, directory.require_lease):
            voice.warn(f"{path} is damaged, and was set aside as {moved.name}")
        else:
            header = checkpoints.read_header(path)
            serves = header and (index is not None or header["study"] == directory.study_name)
            (begun if serves else unused).add(stem)
    if begun:
        voice.say(f"Resuming: {len(begun)} unfinished points go on from their checkpoints")
    if unused := unused - begun:
        voice.say(
            f"The checkpoints of {len(unused)} points are unused, as they belong to another input "
            "or version (--overwrite discards them)"
        )
