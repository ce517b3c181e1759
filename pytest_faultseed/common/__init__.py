"""Small tools that every other part may use, and the one error that users are meant to see."""


class InputError(Exception):
    """Bad input. The message names the cause and the remedy, and is shown without a traceback."""
