"""Typed reading of the input tree. Every refusal names the place, the key and the mend."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from stsabc_mpi.errors import UsageError
from stsabc_mpi.model.document import MOST_DEPTH, Node

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_COMMA = "has a comma within a number. Write decimals with a point, as in 1.5"
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def plain(word: str) -> str:
    """The form in which keys and choices are compared."""
    return re.sub("[_ ]", "-", word.strip().lower())


def shown(text: str) -> str:
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def suggestion(word: str, known: Sequence[str]) -> str:
    by_plain = {plain(name): name for name in known}
    near = difflib.get_close_matches(plain(word[:100]), by_plain, n=1, cutoff=0.5)
    hint = f"Did you mean {by_plain[near[0]]}? " if near else ""
    return f"{hint}The choices are {', '.join(known)}"


def _glued(left: Node, right: Node) -> bool:
    """Whether YAML has split something like 1,5 at its comma."""
    digits = re.search(r"\d$", left.text or "") and re.match(r"\d", right.text or "")
    return bool(digits) and left.span[1] + 1 == right.span[0]


@dataclass(frozen=True)
class Field:
    node: Node
    name: str

    def refuse(self, reason: str) -> UsageError:
        return UsageError(f"{self.node.where}: {self.name or 'the input'} {reason}")

    def is_word(self, word: str) -> bool:
        return plain(self.node.text or "") == word

    def text(self, expected: str = "a text") -> str:
        if self.node.text is None:
            found = "is empty" if self.node.is_empty else "is not a single value"
            raise self.refuse(f"{found}. Give {expected}")
        return self.node.text

    def number(self, least: float = -1e6, most: float = 1e6) -> float:
        typed = self.text("a number")
        text = typed.strip().lower().replace("\u2212", "-").replace("d", "e")
        if re.search(r"\d,\d", text):
            raise self.refuse(f"is {shown(typed)}, which {_COMMA}")
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise self.refuse(f"is {shown(typed)}. Give a finite number, such as 15 or 1e-8")
        if not least <= float(text) <= most:
            positive = "positive " if least > 0 else ""
            raise self.refuse(
                f"is {shown(typed)}. Give a {positive}number from {least:g} to {most:g}"
            )
        return float(text) + 0.0  # no negative zero

    def whole(self, least: int, most: int) -> int:
        value = self.number(least, most)
        if not value.is_integer():
            raise self.refuse(f"is {value:.15g}. Give a whole number")
        return int(value)

    def choice(self, choices: Sequence[str]) -> str:
        text = self.text(f"one of {', '.join(choices)}")
        for choice in sorted(choices, key=lambda choice: choice != text):
            if plain(choice) == plain(text):
                return choice
        raise self.refuse(f"cannot be {shown(text)}. {suggestion(text, choices)}")

    def truth(self) -> bool:
        return _TRUTH[self.choice(list(_TRUTH))]

    def items(self) -> list[Field]:
        """The entries of a list. A single value counts as a list of one."""
        nodes = [self.node] if self.node.items is None else self.node.items
        if not nodes:
            raise self.refuse("is an empty list. Give at least one value")
        # [1,2,3] is a list of three, but [1,5, 2,5] can only mean decimal commas.
        glued = [_glued(left, right) for left, right in pairwise(nodes)]
        spaced = any(right.span[0] > left.span[1] + 1 for left, right in pairwise(nodes))
        if any(glued) and spaced:
            raise self.refuse(f"{_COMMA}, and put a space after each comma of the list")
        return [Field(node, self.name) for node in nodes]

    def pairs(self, depth: int = 0) -> list[tuple[Node, Node]]:
        """The entries of a mapping, after those that it merges in with <<."""
        if self.node.is_empty:
            return []
        if self.node.pairs is None or depth > MOST_DEPTH:
            raise self.refuse("must hold `key: value` lines, with a space after each colon")
        for (_, value), (key, after) in pairwise(self.node.pairs):
            if after.is_empty and _glued(value, key):
                raise Field(value, self.name).refuse(_COMMA)
        pairs = [pair for pair in self.node.pairs if pair[0].text != "<<"]
        for key, value in self.node.pairs:
            for merged in Field(value, self.name).items() if key.text == "<<" else ():
                taken = {plain(own.text or "") for own, _ in pairs}
                inherited = merged.pairs(depth + 1)
                pairs += [pair for pair in inherited if plain(pair[0].text or "") not in taken]
        return pairs

    def section(
        self, keys: Sequence[str], *, elsewhere: Mapping[str, Sequence[str]] | None = None
    ) -> dict[str, Field]:
        """The entries under their proper names. `elsewhere` lists the keys of other sections."""
        found: dict[str, Field] = {}
        for key, value in self.pairs():
            place = Field(key, self.name)
            typed = place.text("a plain word as a key")
            matches = [name for name in keys if plain(name) == plain(typed)]
            if not matches:
                homes = [
                    home
                    for home, names in (elsewhere or {}).items()
                    if plain(typed) in map(plain, names)
                ]
                mend = f"Indent it under {homes[0]}" if homes else suggestion(typed, keys)
                raise place.refuse(f"has the unknown key {shown(typed)}. {mend}")
            name = typed if typed in matches else matches[0]
            if name in found:
                first = found[name].node.where
                raise place.refuse(f"repeats the key {name} (first at {first}). Keep one")
            found[name] = Field(value, f"{self.name}.{name}".lstrip("."))
        return found
