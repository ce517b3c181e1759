"""Finds the code under test and draws seeds from it."""
