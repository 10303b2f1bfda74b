"""Keras: what CSVLogger writes, or a saved `history`: a row for each epoch."""

from recexp_cli.readers.integrations.tool import Tool


class Keras(Tool):
    signature = ("epoch|(val_)?acc(uracy)?", "loss", "val_loss")
    labels = "lr"
    is_one_run = True
