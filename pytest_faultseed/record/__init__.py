"""The values of a run, its file, and a seed's edit to its source."""
