"""Prints stsabc_mpi/_api/keys.py, which has the input's keys as types. Run it after adding a key.

python scripts/write_types.py > stsabc_mpi/_api/keys.py
"""

import textwrap

from stsabc_mpi.inputs.keys import Key, whole_input

HEAD = '''"""The input's keys as types, by which editors complete and check a mapping in Python.

scripts/write_types.py generates this file from inputs/keys.py.
"""

# fmt: off
# ruff: noqa: E501
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Protocol, TypedDict

from numpy.typing import NDArray


class _HasData(Protocol):
    """An array or a dataset of xarray."""

    @property
    def dims(self) -> Any: ...


Field = Callable[..., Any] | NDArray[Any] | Sequence[NDArray[Any]] | PathLike[str] | _HasData
'''
OF_INPUT = '''\
    """The type of a whole input. An editor completes and checks the keys of a mapping that has it.

    Examples
    --------
    >>> import stsabc_mpi
    >>> given: stsabc_mpi.Input = {"model": {"flow": "abc", "Rm": 12}, "solver": {"degrees": [2]}}
    >>> stsabc_mpi.run(given)[0].phase
    'broken-complex'
    """
'''

print(HEAD, end="")
for name, keys in dict(whole_input().records).items():
    print(f"\n\nclass {name}(TypedDict, total=False):")
    if name == "Input":
        print(OF_INPUT)
    for key in keys:
        print(f"    {key}: {key.kind.python if isinstance(key, Key) else 'Any'}")
        if isinstance(key, Key) and key.meaning:
            print(textwrap.indent(f'"""{key.meaning}"""', "    "))
