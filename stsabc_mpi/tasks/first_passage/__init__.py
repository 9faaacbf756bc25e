"""The mean time that a path takes to reach an absorbing wall."""
