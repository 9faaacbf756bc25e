"""Private. Arguments, messages and exit status: the only layer that prints."""
