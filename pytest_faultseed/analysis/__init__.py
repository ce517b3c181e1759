"""From a record to its event log, estimates, gates and advice."""
