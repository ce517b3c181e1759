"""All that asks the operating system about processes."""
