"""The command `schema` prints a JSON schema, by which editors complete and check an input."""

import json
from argparse import Namespace

from stsabc_mpi.cli.console import DONE, print_out
from stsabc_mpi.inputs.keys import whole_input


def execute(_: Namespace) -> int:
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "stsabc_mpi input"}
    print_out(json.dumps(head | whole_input().json, indent=1))
    return DONE
