"""Why a file cannot be read.

A message writes an option in backticks, as in `rate=100`, so that the command can show its flag.
"""


class ReadingError(ValueError):
    """A file is ambiguous or damaged. The message gives the cause and the option to pass."""


class NoTableError(ReadingError):
    """A file holds no table of samples. In a folder, such a file is skipped with a warning."""
