"""Exceptions that a user can fix. Each message gives the location and a suggested fix."""

from collections.abc import Sequence


class RecexpError(Exception):
    """Invalid data, or a failed read, write or plugin call. The command exits with status 1.

    `flags` are the arguments that fix the error, if the input determines them.
    """

    def __init__(self, message: str = "", flags: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.flags = tuple(flags)


class UsageError(RecexpError):
    """Settings that are invalid, alone or in combination. The command exits with status 2."""


class EmptyInputError(RecexpError):
    """An input has neither a header nor a row."""


class RecexpWarning(UserWarning):
    """The result is probably wrong. `code` and `flags` are as in the summary's `warnings`."""

    def __init__(self, message: str = "", code: str = "", flags: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.code, self.flags = code, tuple(flags)
