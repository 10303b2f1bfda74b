"""Info messages, warnings and data errors, and the callback that receives them all.

An info message is a plain string that says what was inferred. A `DataWarning` says that the result
is right but deserves attention, and a `DataError` that it would be wrong. Any stage passes them to
its `report` callback.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.text import format_command, quote_csv_cell

WARNING_CODES = (
    *("look-ahead", "order", "not-an-expert", "direction"),
    *("pairing", "layout", "never-blended", "ignored-rows"),
)


class DataWarning(str):
    """A warning whose string value is its message.

    The message ends with the `flags` that fix the problem, unless it already contains them. Of
    several warnings with the same `code` and `cause`, only the first is reported.
    """

    code: str
    flags: tuple[str, ...]
    cause: str

    def __new__(
        cls, code: str, text: str, flags: Sequence[str] = (), cause: str = ""
    ) -> DataWarning:
        assert code in WARNING_CODES
        flag_text = format_command(flags)
        warning = super().__new__(cls, text if flag_text in text else f"{text} Pass {flag_text}.")
        warning.code, warning.flags, warning.cause = code, tuple(flags), cause
        return warning

    def to_dict(self) -> dict[str, Any]:
        """Return the warning as it appears in JSON output."""
        return {"code": self.code, "message": str(self), "flags": list(self.flags)}


class DataError(DataWarning):
    """A finding that stops the run, unless --allow names its code."""


def parse_allowed_codes(allow: str | Iterable[str] | None) -> frozenset[str]:
    """Return the codes in the values of --allow. Raise `UsageError` for an unknown one."""
    code_lists = [allow] if isinstance(allow, str) else allow or ()
    codes = frozenset(code.strip() for code_list in code_lists for code in code_list.split(","))
    if unknown_codes := sorted(codes - {*WARNING_CODES}):
        raise UsageError(
            f"--allow has no code {unknown_codes[0]!r}; choose from {', '.join(WARNING_CODES)}"
        )
    return codes


def format_flags(flags: Mapping[str, Any]) -> list[str]:
    """Return the command-line arguments for `flags`, which maps option names to their values."""
    arguments = []
    for name, value in flags.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(value, bool):
            arguments += [flag] * value
        elif isinstance(value, str | int):
            arguments += [flag, str(value)]
        elif name in ("where", "on"):
            arguments += [word for pair in value or () for word in (flag, "=".join(pair))]
        elif value:
            arguments += [flag, format_name_list(value)]
    return arguments


def format_name_list(names: Iterable[str]) -> str:
    """Return `names` as the value of a list flag such as --by or --drop."""
    return ",".join(map(quote_csv_cell, names))


class Diagnostics:
    """A `report` callback that stores each warning once, and applies --strict and --allow."""

    def __init__(
        self,
        log_info: Callable[[str], None],
        log_warning: Callable[[DataWarning], None],
        strict: bool | None = False,
        allow: str | Iterable[str] | None = (),
    ) -> None:
        self._log_info, self._log_warning, self._strict = log_info, log_warning, strict
        self._allowed_codes = parse_allowed_codes(allow)
        self._reported: dict[tuple[str, str], DataWarning] = {}
        self.warnings: list[DataWarning] = []

    def __call__(self, text: str) -> None:
        if not isinstance(text, DataWarning):
            self._log_info(text)
        elif (cause := (text.code, text.cause)) in self._reported:
            return
        elif text.code in self._allowed_codes:
            self._reported[cause] = text
            self._log_info(text)
        elif isinstance(text, DataError):
            raise RecexpError(f"{text} If it is meant, pass --allow {text.code}.", text.flags)
        elif self._strict:
            hint = f"If this is meant, pass --allow {text.code}."
            raise RecexpError(f"{text} That is an error under --strict. {hint}", text.flags)
        else:
            self._reported[cause] = text
            self.warnings.append(text)
            self._log_warning(text)

    def serialize_warnings(self) -> list[dict[str, Any]]:
        """Return the stored warnings as they appear in JSON output."""
        return [warning.to_dict() for warning in self.warnings]
