"""What the other folders share: how pytest is started, what it is told to run, and what came of that."""
