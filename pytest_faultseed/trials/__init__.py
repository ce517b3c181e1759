"""Runs the tests under a seed, in isolation, and says whether they noticed."""
