"""Parse the name-value pairs in one printed line."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import zip_longest
from operator import attrgetter
from typing import NamedTuple

from recexp_cli.readers.names import normalize_name
from recexp_cli.readers.parsing.conventions import get_step_rank, is_step_name
from recexp_cli.readers.streams.lines import encode_text

_PLAIN = r"[-+]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
_NOT_FINITE = r"[-+]?(?i:nan|inf|infinity)\b"
_NUMBER = rf"{_NOT_FINITE}|[-+]?[0-9]++(?:,[0-9]++)++(?:\.[0-9]++)?+|{_PLAIN}"
_TIME = r"\d{4}-\d\d-\d\d(?:[T\s]\d\d:\d\d[\d:.,]*\d(?:Z|[-+]\d\d:?\d\d)?)?|\d+:\d\d[\d:.]*"
_TEXT = r"""'[^']*'|"[^"]*"|[^\s,;|'"\])}]++"""
# Undecodable bytes count as letters, so that a name with one is rejected rather than truncated.
_BYTE = "\udc80-\udcff"
_WORD = rf"(?!{_NOT_FINITE})(?:[^\W\d]|[{_BYTE}])[\w./@{_BYTE}-]*+(?:\([^\W\d]\w*\)|'s)?+"
# Durations are in milliseconds.
_SCALES = {"ns": 1e-6, "us": 1e-3, "µs": 1e-3, "μs": 1e-3, "ms": 1.0, "%": 0.01}
_SCALES |= dict.fromkeys(("s", "sec", "secs", "seconds"), 1e3)
_SCALES |= dict.fromkeys(("m", "min", "mins", "minutes"), 6e4) | {"h": 36e5, "hours": 36e5}
for _prefix, _power in zip("kKMGT", (1, 1, 2, 3, 4), strict=True):
    _SCALES |= dict.fromkeys((_prefix, f"{_prefix}B"), 1e3**_power)
    _SCALES[f"{_prefix}iB"] = 1024.0**_power
_SCALES["B"] = 1e9
_PAIR = rf"""(?<![\w./@{_BYTE}-])(?:
    (?P<asked>ASKED)['"]?(?:\s*+[=:]\s*+|\s++)(?P<answer>{_TIME}|{_TEXT})
  | (?P<name>{_WORD}(?:\ {_WORD}){{0,3}})(?P<quote>['"]?)
    (?:\s*+(?P<mark>[=:])\s*+|\s++|(?=\[))
    (?: (?P<time>{_TIME})
      | (?:[\w.]++\(\[?|(?P<open>\[)\s*+|['"])?(?P<number>{_NUMBER})
        (?:\s?/\s*+[0-9]++|\ of\ [0-9]++)?+(?(open)\]|)
        (?P<unit>[^\W\d_]++|%
          | \ (?:{"|".join(_SCALES)}|\w+/\w+)(?![\w.@-]|\s*[=:]|\ [-+.]?[0-9]))?+
        (?:/\w++)?+(?!\w|[.:-][0-9])
      | (?(mark)(?:(?<==)|(?(quote)(?=['"])|(?!)))(?P<text>{_TEXT})|(?!))
    ))"""
# Text with numbers that are not values: progress bars and source locations. Each alternative
# starts only at the start of a word, which keeps the search linear in the word's length.
_NOISE = re.compile(
    r"(?<!\d)\d++%\|[^|]*+\||(?<![\w/])[\w/]++\.(?:py|cc|cpp|go|rs):\d+"
    r"|\b\w++:[\w<>]++:\d++(?= - )|\bline[: ]\d+|\b\w++=<\w++>"
)
_CONTROLS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0b-\x1f]")
_LEADING_COUNT = re.compile(r"\s*\[?\s*([0-9]+)(?:/\s*[0-9]+)?(?:\]|:?\s)")
# Boosting libraries put a tab after theirs, which tells it from a process's number behind a prefix.
_TABBED_COUNT = re.compile(r"\[([0-9]+)\]\t")
_NAMELESS = re.compile(rf",?\s+{_PLAIN}\s*(?:$|[,;|]|\s{_PLAIN})")
_FILLERS = {"DEBUG", "INFO", "WARNING", "WARN", "is", "was", "of", "and", "with", "the"}
_PROSE = re.compile(r"[^\W\d]{3}")
_PREPOSITIONS = {"to", "in", "at", "from", "for", "on", "by", "than", "after", "or"}
_NO_COUNT = {"per", "best", "total", "max", "num", "warmup", "every", "last"}
_PHASE = re.compile(
    r"\b(?:train(?:ing)?|val(?:id|idation)?|test(?:ing)?|eval(?:uation)?|dev)\b(?![=./-])", re.I
)
# The name of a count that begins a line and has none, as in "[12] rmse: 0.5".
UNNAMED_STEP = "round"
_COMPILE_THRESHOLD, _MAX_COMPILED_LENGTH = 8, 50_000
_MAX_SIGNATURES, _MAX_PATTERNS_PER_SIGNATURE = 4096, 64


class Pair(NamedTuple):
    name: str
    role: str  # "count", "number", "measure" (a number with a unit) or "text"
    scale: float = 1.0
    # Such as "val", where the line says so ahead of the name.
    phase: str = ""
    has_commas: bool = False
    # Whether a number with no name follows, as in "losses 0.5 0.3".
    has_unnamed_number: bool = False

    @property
    def is_verbatim(self) -> bool:
        """Whether `convert_value` returns the value unchanged."""
        return self.scale == 1.0 and not self.has_commas


@dataclass(eq=False)
class LineFormat:
    """The structure shared by lines that differ only in their values. A parser interns these."""

    pairs: tuple[Pair, ...]
    # Whether no prose stands among or after the pairs.
    is_bare: bool
    # The word before the first pair, as in "[small] step 3".
    prefix: str = ""


type _Span = tuple[int, int]
type _CompiledFormat = tuple[Callable[[str], re.Match[str] | None], LineFormat]


class PairParser:
    """Parses lines into pairs.

    The values of `text_names` may be any text; `counts` name the step.
    """

    def __init__(self, text_names: Collection[str] = (), counts: Collection[str] = ()) -> None:
        names = "|".join(map(re.escape, text_names)) or "(?!)"
        self._pairs = re.compile(_PAIR.replace("ASKED", f"(?i:{names})"), re.VERBOSE).finditer
        self._counts = set(map(normalize_name, counts))
        self._forms: dict[tuple[tuple[Pair, ...], bool, str], LineFormat] = {}
        # By line signature (letters and punctuation): its count, and compiled patterns for it.
        self._seen: dict[int, int] = {}
        self._patterns: dict[int, list[_CompiledFormat]] = {}
        self._latest: _CompiledFormat = lambda _: None, LineFormat((), True)

    def parse_line(self, line: str) -> tuple[LineFormat, tuple[str, ...]]:
        """Return the format of `line`, and the text of each of its values."""
        if match := self._latest[0](line):
            return self._latest[1], match.groups()
        if not line.isprintable():
            line = _CONTROLS.sub("", line)
        signature = hash(encode_text(line).translate(None, b"0123456789.+-e"))
        for matches, form in self._patterns.get(signature, ()):
            if match := matches(line):
                self._latest = matches, form
                return form, match.groups()
        form, spans, names = self._parse_uncached(line)
        if len(self._seen) > _MAX_SIGNATURES:
            self._seen.clear()
            self._patterns.clear()
            self._forms.clear()
        seen = self._seen[signature] = self._seen.get(signature, 0) + 1
        if not seen % _COMPILE_THRESHOLD and len(line) < _MAX_COMPILED_LENGTH:
            patterns = self._patterns.setdefault(signature, [])
            if len(patterns) < _MAX_PATTERNS_PER_SIGNATURE:
                patterns.append(
                    (re.compile(_build_pattern(line, spans, names, form)).fullmatch, form)
                )
        return form, tuple(line[start:end] for start, end in spans)

    def _parse_uncached(self, line: str) -> tuple[LineFormat, list[_Span], list[_Span]]:
        """Return the format of `line`, and the spans of its values and of its names."""
        line = _NOISE.sub(lambda noise: "|" * len(noise[0]), line)
        pairs: list[Pair] = []
        spans, names, full_names = [], [], []
        is_bare, end, phase, prefix = True, 0, "", ""
        matches = list(self._pairs(line))
        for match, following in zip_longest(matches, matches[1:]):
            raw_name = match["asked"] or match["name"]
            words = _extract_name(raw_name) if match["name"] else [raw_name]
            after = line[match.end() : following and following.start()]
            if (pair := self._parse_pair(match, words, after)) is None:
                is_bare &= not pairs and not following
                continue
            between = line[end : match.start()]
            is_bare &= not (pairs and _PROSE.search(between))
            lead = between + raw_name.removesuffix(pair.name)
            phase = [phase, *_PHASE.findall(lead)][-1]
            prefix = prefix if pairs else _find_prefix(lead)
            pairs.append(_apply_phase(pair, phase))
            spans.append(_get_value_span(match))
            names.append(match.span("name" if match["name"] else "asked"))
            full_names.append(" ".join(words))
            end = match.end()
        is_bare &= not _PROSE.search(line[end:])
        pairs = _deduplicate_names(pairs, full_names)
        if pairs and "count" not in map(attrgetter("role"), pairs):
            before = line[: names[0][0]]
            is_bare &= not re.search(r"\w\(", before)  # A printed model, as in Dropout(p=0.1).
            if count := _TABBED_COUNT.search(before) or _LEADING_COUNT.match(line):
                pairs, spans = [Pair(UNNAMED_STEP, "count"), *pairs], [count.span(1), *spans]
        key = tuple(pairs), is_bare, prefix
        return self._forms.setdefault(key, LineFormat(*key)), spans, names

    def _parse_pair(self, match: re.Match[str], words: list[str], after: str) -> Pair | None:
        """Return `match` as a Pair named by `words`, or None if with `after` it is a sentence."""
        unit, number = (match["unit"] or "").strip(), match["number"]
        has_unnamed_number = bool(_NAMELESS.match(after))
        if number and not unit and self._is_counter(words):
            return Pair(words[-1], "count", 1.0, "", "," in number, has_unnamed_number)
        if not (match["mark"] or match["asked"]) and _is_prose(match, words, after):
            return None
        name = words[-1] if match["mark"] == "=" and not match["quote"] else " ".join(words)
        role = "measure" if unit not in ("", "%") else "number" if number else "text"
        return Pair(name, role, _SCALES.get(unit, 1.0), "", False, has_unnamed_number)

    def _is_counter(self, words: list[str]) -> bool:
        """Return whether `words` name a step counter."""
        *_, before, word = "", *map(normalize_name, words)
        is_step = get_step_rank(word) < get_step_rank("ds") and before not in _NO_COUNT
        return is_step or word in self._counts


def _get_value_span(match: re.Match[str]) -> _Span:
    """Return the span of the value in the pair `match`, without its quotes."""
    group = next(name for name in ("answer", "number", "time", "text") if match[name])
    is_quoted = match[group][0] in "'\""
    return match.start(group) + is_quoted, match.end(group) - is_quoted


def _find_prefix(text: str) -> str:
    """Return the last word of `text` that is not a log level or a linking word, or ""."""
    return ["", *(word for word in re.findall(_WORD, text) if word not in _FILLERS)][-1]


def _apply_phase(pair: Pair, phase: str) -> Pair:
    """Return `pair` in `phase`, if it is a number whose name has no phase of its own."""
    has_phase = _PHASE.search(pair.name.replace("_", " "))
    return pair if has_phase or pair.role in ("count", "text") else pair._replace(phase=phase)


def _extract_name(text: str) -> list[str]:
    """Return up to three of the last words of `text`, without log levels and linking words."""
    words = text.removesuffix(".").split(" ")
    while len(words) > 1 and words[-1] in _FILLERS:
        words.pop()
    start = max((index + 1 for index, word in enumerate(words[:-1]) if word in _FILLERS), default=0)
    return words[start:][-3:]


def _is_prose(match: re.Match[str], words: list[str], after: str) -> bool:
    """Return whether `match` is part of a sentence, as in "saved to 3" or "found 8 images"."""
    if match["time"]:
        return not is_step_name(words[-1])
    has_a_noun = match["number"].isdecimal() and re.match(r" [^\W\d]", after) is not None
    return has_a_noun or words[-1] in _FILLERS | _PREPOSITIONS


def _deduplicate_names(pairs: list[Pair], full_names: list[str]) -> list[Pair]:
    """Return `pairs` with repeated names replaced by `full_names`, or else numbered."""
    counts = Counter((pair.phase, pair.name) for pair in pairs)
    if len(counts) == len(pairs):
        return pairs
    taken: dict[tuple[str, str], int] = {}
    for index, (pair, full_name) in enumerate(zip(pairs, full_names, strict=True)):
        name = (
            full_name if pair.role != "count" and counts[pair.phase, pair.name] > 1 else pair.name
        )
        times = taken[pair.phase, name] = taken.get((pair.phase, name), 0) + 1
        role = "number" if times > 1 and pair.role == "count" else pair.role
        pairs[index] = pair._replace(name=name if times == 1 else f"{name}_{times}", role=role)
    return pairs


def _build_pattern(line: str, values: list[_Span], names: list[_Span], form: LineFormat) -> str:
    """Return a regex for the lines that differ from `line` only in digits outside `names`."""
    pattern, end, captured = "", 0, set(values)
    for start, stop in [*sorted(values + names), (len(line), len(line))]:
        text = line[start:stop]
        pattern += _generalize_digits(line[end:start], form.prefix)
        if (start, stop) not in captured or start == len(line):
            pattern += re.escape(text)
        else:
            is_any = form.is_bare and re.fullmatch(_PLAIN, text)
            pattern += f"({_PLAIN if is_any else _generalize_digits(text)})"
        end = stop
    return pattern


def _generalize_digits(text: str, literal: str = "") -> str:
    """Return a regex for `text` in which any digits match, except within `literal`."""
    parts = text.split(literal) if literal else [text]
    return re.escape(literal).join(re.sub("[0-9]+", "[0-9]++", re.escape(part)) for part in parts)


def convert_value(text: str, pair: Pair) -> str:
    """Return `text` in the unit of its column. Commas in a counter are thousands separators."""
    if pair.has_commas:
        return text.replace(",", "")
    if pair.scale == 1.0:
        return text
    is_grouped = re.fullmatch(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?", text)
    try:
        return f"{float(text.replace(',', '' if is_grouped else '.')) * pair.scale:.15g}"
    except ValueError:
        return text
