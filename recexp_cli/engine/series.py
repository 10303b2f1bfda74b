"""Maps the series of a run between names and integer codes."""

import numpy as np
from numpy.typing import NDArray

from recexp_cli.data.columns import Categorical
from recexp_cli.data.labels import normalize_series_name


class SeriesCodes:
    """Assigns codes to series. They differ from the reader's codes if series come from a state."""

    def __init__(self, by: str | None) -> None:
        self.names: list[str] = [] if by else [""]
        self.key_count = 1 + (by or "").count(",")
        self.codes_by_name: dict[str, int] = {}  # by normalized name, so 7.0 equals 7
        self.recode = np.zeros(0, dtype=np.int64)

    def restore_names(self, names: list[str]) -> None:
        """Register the series `names` of a saved state."""
        self.names = self.names or names
        self.codes_by_name = {
            normalize_series_name(name, self.key_count): code for code, name in enumerate(names)
        }

    def translate_codes(self, reader_series: Categorical) -> NDArray[np.int64]:
        """Return this run's code for each row of `reader_series`."""
        if reader_series.names is self.names:
            return reader_series.codes
        if not self.codes_by_name:
            self.names += reader_series.names[len(self.names) :]
            return reader_series.codes
        if new := reader_series.names[len(self.recode) :]:
            self.recode = np.append(self.recode, [self._register_name(name) for name in new])
        return self.recode[reader_series.codes]

    def find_code(self, name: str) -> int | None:
        """Return the code of the series `name`, or None."""
        return self.codes_by_name.get(normalize_series_name(name, self.key_count))

    def encode_name(self, name: str) -> Categorical:
        """Return a one-row series column for `name`, for a row that does not come from a reader."""
        return Categorical(np.array([self._register_name(name)], dtype=np.int64), self.names)

    def _register_name(self, name: str) -> int:
        """Return the code of the series `name`, assigning one if it is new."""
        code = self.codes_by_name.setdefault(
            normalize_series_name(name, self.key_count), len(self.names)
        )
        if code == len(self.names):
            self.names.append(name)
        return code
