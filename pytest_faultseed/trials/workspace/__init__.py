"""The private copy of the project in which a seed is written: making it, importing from it, restoring it."""
