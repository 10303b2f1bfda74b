"""Nixtla: a cross-validation frame has interval columns beside each model."""

from recexp_cli.readers.integrations.tool import Tool


class Nixtla(Tool):
    auxiliary_columns = r".*-(lo|hi)-\d+(\.\d+)?"
