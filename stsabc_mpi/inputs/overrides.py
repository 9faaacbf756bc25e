"""Applies the command line's `--set section.key=value` to the input tree."""

from collections.abc import Sequence

from stsabc_mpi.errors import UsageError
from stsabc_mpi.inputs.document import MAX_DEPTH, Node, parse
from stsabc_mpi.inputs.equation.parameters import AMPLITUDES, DIFFUSIVITY
from stsabc_mpi.inputs.values import Entry, normalised
from stsabc_mpi.model.resolution import SIZE_NAMES

# The keys in each group give the same quantity, so setting one removes the others.
_ALTERNATIVES = ("rm", *DIFFUSIVITY), tuple(map(normalised, SIZE_NAMES))


def _replaced(node: Node, path: Sequence[str], value: Node | None, name: str = "") -> Node:
    """Return a copy of the tree with `value` at the keys `path`, or without that key for None.

    `name` is the key that holds `node`.
    """
    key = normalised(path[0])
    pairs = Entry(node, name).pairs()
    matches = [i for i, (old, _) in enumerate(pairs) if normalised(old.text or "") == key]
    # An exact match comes first, since a user's parameters can differ by case alone.
    matches.sort(key=lambda i: pairs[i][0].text != path[0])
    scans_cutoff = path[0] == "K" and normalised(name) == "scan"
    if scans_cutoff and matches and pairs[matches[0]][0].text == "k":
        matches = []  # the cut-off must not replace a wavenumber
    if not matches:
        if value is None:
            return node
        matches = [len(pairs)]
        pairs.append((Node(value.where, path[0]), Node(value.where)))
    old_key, old = pairs[matches[0]]
    new = _replaced(old, path[1:], value, path[0]) if path[1:] else value
    pairs[matches[0] : matches[0] + 1] = [] if new is None else [(old_key, new)]
    return Node(node.where, pairs=pairs)


def _keys(root: Node, *path: str) -> list[str]:
    """Return the keys of the mapping at `path` as they are typed, or none if it is absent."""
    pairs = Entry(root, "").pairs() if root.pairs else []
    if not path:
        return [key.text or "" for key, _ in pairs]
    found = (value for key, value in pairs if normalised(key.text or "") == path[0])
    return [key for value in found for key in _keys(value, *path[1:])]


def _conflicting_keys(root: Node, path: Sequence[str]) -> list[list[str]]:
    """Return the paths to remove when `path` is set: its alternatives, and any scan over it."""
    section, key = normalised(path[0]), normalised(path[-1])
    scanned, parameters = _keys(root, "scan"), _keys(root, "model", "parameters")
    if list(map(normalised, path[:-1])) == ["model", "parameters"]:
        return [["scan", path[-1]]] if path[-1] in scanned else []
    if len(path) != 2 or section not in ("model", "grid", "scan"):
        return []
    same = next((names for names in _ALTERNATIVES if key in names), (key,))
    # In a scan, a parameter such as k or eta is neither the cut-off nor the diffusivity.
    axes = [name for name in scanned if normalised(name) in same and name not in parameters]
    if section == "scan":
        replaces = same == _ALTERNATIVES[0] and path[-1] not in parameters
        return [["scan", name] for name in axes if replaces and normalised(name) != key]
    axes += [name for name in scanned if name == path[-1] in AMPLITUDES]
    return [[section, name] for name in same if name != key] + [["scan", name] for name in axes]


def apply(root: Node, assignments: Sequence[str]) -> Node:
    """Return the tree with each `section.key=value` set, and the keys that conflict removed."""
    for assignment in assignments:
        target, equals, text = assignment.partition("=")
        path = target.strip().split(".")
        if not (equals and all(path) and len(path) <= MAX_DEPTH):
            raise UsageError(f"--set {assignment}: write it as section.key=value, like model.Rm=20")
        for old in _conflicting_keys(root, path):
            root = _replaced(root, old, None)
        root = _replaced(root, path, parse(text, f"--set {assignment}", lines=False))
    return root
