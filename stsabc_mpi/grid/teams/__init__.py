"""Runs jobs side by side on teams of ranks, and hands their findings from team to team."""
