"""The root of every error that a user can act on."""


class HypocloudError(Exception):
    """A problem with the input or the machine. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     ensemble.locate("study.toml", workers=0)
    ... except ensemble.HypocloudError as error:
    ...     print(error)
    The number of workers is 0. Give at least 1.
    """
