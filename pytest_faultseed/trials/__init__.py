"""Trying seeds: from a drawn seed to its verdict. docs/design.md follows one through these folders."""
