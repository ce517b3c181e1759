"""Small tools that every other part may use: the error for bad input, files and git."""
