"""Numeric codes for class labels, so that votes and outcomes use the same arrays as forecasts."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
lazy from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

# Fewer than for numbers, because "none", "?" and "-" can be class labels.
MISSING_LABELS = frozenset(("", "NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "null", "NULL"))
_INTEGER_PATTERN = re.compile(r"(-?(?:0|[1-9][0-9]*))(?:\.0*)?")
_BOOLEAN_LABELS = {"yes": "1", "true": "1", "no": "0", "false": "0"}


def _normalize_label(name: str) -> str:
    """Return `name` in NFC (macOS writes NFD), with 2.0 as 2 (pandas adds .0 beside a null)."""
    return (
        match[1]
        if (match := _INTEGER_PATTERN.fullmatch(name))
        else unicodedata.normalize("NFC", name)
    )


@lru_cache(maxsize=4096)
def encode_class(name: str | None) -> float:
    """Return a 48-bit hash of `name` that is stable across runs. 1, 1.0, yes and true are equal."""
    if (name := (name or "").strip()) in MISSING_LABELS:
        return math.nan
    name = _BOOLEAN_LABELS.get(name.lower(), _normalize_label(name))
    digest = blake2b(name.encode(errors="replace"), digest_size=6).digest()
    return float(int.from_bytes(digest, "big"))


class ClassNames(dict[float, str]):
    """Maps each class code to the first spelling that was seen."""

    def encode_labels(self, names: Sequence[str | None]) -> NDArray[np.float64]:
        """Return the code of each of `names`, and record the spelling of each new class."""
        codes = {name: encode_class(name) for name in dict.fromkeys(names)}
        for name, code in codes.items():
            if name and not math.isnan(code):
                self.setdefault(code, _normalize_label(name.strip()))
        return np.fromiter(map(codes.__getitem__, names), np.float64, len(names))
