"""Which tests can detect a seed."""
