"""Undoing a past fix in today's code. It all happens in memory: git is only read."""
