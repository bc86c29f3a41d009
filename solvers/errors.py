"""The root of every error that a user can act on."""


class HypocloudError(Exception):
    """A problem with the input or the machine. The message names the cause and the remedy."""
