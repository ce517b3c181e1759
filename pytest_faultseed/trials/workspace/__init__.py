"""The private copy of the project in which a seed is written: making it, confining runs, putting it back."""
