"""The HTML report: one file with its style, script and plots inside."""
