"""Real faults: from one run's failures, from the ledger, and forecast from git history."""
