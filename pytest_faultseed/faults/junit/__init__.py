"""Past runs, from the JUnit XML files that pytest wrote."""
