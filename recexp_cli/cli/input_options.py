"""The flags that control how an input is read. Each is named after its field of `ReadOptions`."""

import csv

import click

_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
}


def split_names(text: str) -> list[str]:
    """Split `text` at commas. A name that contains a comma is double-quoted, as in CSV."""
    try:
        cells = next(csv.reader([text], skipinitialspace=True))
    except csv.Error:
        cells = []
    if not (names := [cell.strip() for cell in cells if cell.strip()]):
        raise click.BadParameter(f"{text!r} names no column.")
    return names


def _parse_names(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for text in texts for name in split_names(text))


def _parse_long_columns(
    _: click.Context, __: click.Parameter, text: str | None
) -> tuple[str, str] | None:
    if text is None:
        return None
    if len(names := split_names(text)) != 2:
        raise click.BadParameter("give two columns, as in --long run,value.")
    return names[0], names[1]


def _parse_pairs(
    _: click.Context, flag: click.Parameter, texts: tuple[str, ...]
) -> tuple[tuple[str, str], ...]:
    if flag.name == "on":  # Commas also separate pairs, as they do the keys of --by.
        texts = tuple(
            pair for text in texts for pair in (text.split(",") if text.count("=") > 1 else [text])
        )
    pairs = [text.partition("=") for text in texts]
    if not all(name and sign for name, sign, _value in pairs):
        if flag.name == "on":
            raise click.BadParameter("give both names of the key, as in --on date=day.")
        raise click.BadParameter("give a column and a value, as in --where metric=loss.")
    return tuple((name, value) for name, _sign, value in pairs)


def _parse_delimiter(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    return None if text is None else _DELIMITER_NAMES.get(text.lower(), text)


def _create_names_option(flag: str, help_text: str) -> click.Option:
    """Return a repeatable option `flag` whose value is a comma-separated list of names."""
    return click.Option(
        [flag], metavar="NAMES", multiple=True, callback=_parse_names, help=help_text
    )


INPUT_OPTIONS: list[click.Option] = [
    click.Option(
        ["--from", "format"],
        type=click.Choice(
            ["csv", "tsv", "jsonl", "logfmt", "parquet", "arrow"], case_sensitive=False
        ),
        help="Input format; logfmt is printed lines. By default the content decides.",
    ),
    click.Option(
        ["--header/--no-header"], default=None, help="Whether the first line holds the names."
    ),
    click.Option(["--encoding"], metavar="NAME", help="Text encoding, such as cp1250."),
    click.Option(
        ["--delimiter"],
        metavar="CHAR",
        callback=_parse_delimiter,
        help="What separates cells: a character, tab or space.",
    ),
    click.Option(["--decimal"], type=click.Choice([".", ","]), help="The decimal separator."),
    click.Option(
        ["--long"],
        metavar="NAME,VALUE",
        callback=_parse_long_columns,
        help="Read one row per expert and step, from these two columns.",
    ),
    click.Option(
        ["--where"],
        metavar="COL=VALUE",
        multiple=True,
        callback=_parse_pairs,
        help="Read only the rows with this value. May be repeated.",
    ),
    click.Option(
        ["--duplicates"],
        type=click.Choice(["last", "first", "mean"]),
        help="Which value counts where a run logged a step twice.",
    ),
    click.Option(["--stack"], is_flag=True, help="The inputs are one series, not one expert each."),
    click.Option(
        ["--across"], metavar="COL", help="The columns are times, and this one names each row."
    ),
    click.Option(
        ["--skip"], type=click.IntRange(0), metavar="N", help="Lines to skip above the header."
    ),
    click.Option(["--sheet"], metavar="NAME", help="The sheet of a workbook."),
    click.Option(
        ["--stream"],
        is_flag=True,
        help="Join the values of a step as they arrive: from long rows, from lines that each hold "
        "some experts, or from one input for each expert.",
    ),
    click.Option(
        ["--wait"],
        metavar="LIMIT",
        help="With --stream: an expert sleeps after this much silence, such as 5s, or if it is "
        "more than this many steps behind. Default: 60s.",
    ),
    _create_names_option("--names", "The expert's name for each input, comma-separated."),
]

TIME_OPTIONS: list[click.Option] = [
    click.Option(
        ["--issued"],
        metavar="COL",
        help="When each forecast was made, or its fold. Default: a column such as cutoff.",
    ),
    click.Option(["--no-issued"], is_flag=True, help="Take no column for the issue time."),
    click.Option(
        ["--lag"],
        metavar="SPAN",
        help="How long after its index an outcome is known: 3d, 36h, 2w or a number. Default: 0.",
    ),
    click.Option(
        ["--actuals"],
        type=click.Path(allow_dash=True, readable=False),
        metavar="FILE",
        help="The outcomes, joined on the index and the --by keys.",
    ),
    click.Option(
        ["--on"],
        metavar="OURS=THEIRS",
        multiple=True,
        callback=_parse_pairs,
        help="A key that the actuals name differently. May be repeated.",
    ),
    click.Option(["--sort"], is_flag=True, help="Process the rows in time order."),
    click.Option(["--date-format"], metavar="FMT", help="How dates are written, such as %d/%m/%Y."),
]

LEVEL = click.Option(
    ["--level"], metavar="COL", help="With --long: the column with each row's quantile level."
)

COLUMN_OPTIONS: list[click.Option] = [
    _create_names_option("--columns", "The experts or features: comma-separated names or globs."),
    _create_names_option("--drop", "Columns to exclude."),
    _create_names_option("--keep", "Columns to copy to the output as labels."),
    click.Option(
        ["--index"],
        metavar="COL",
        help="The column with the step or time, or its components: year,month.",
    ),
    _create_names_option("--by", "Run each value of these columns as its own series."),
    click.Option(
        ["--target"], metavar="COL", help="The outcome that the other columns forecast or explain."
    ),
    click.Option(
        ["--clip"],
        type=float,
        nargs=2,
        metavar="LO HI",
        help="Bound the values, infinite ones too. Targets are not changed.",
    ),
]
