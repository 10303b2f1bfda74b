"""Lightning: CSVLogger's metrics.csv, with training and validation on separate rows."""

from recexp_cli.readers.integrations.tool import Tool


class Lightning(Tool):
    # LearningRateMonitor names a column after the optimizer's class.
    metadata_columns = (
        r"lr-\w*(Adam|SGD|[Pp]rop|Ada|LBFGS|Lion|L[Aa][MmRr][BbSs]|Muon|Optim)\w*([-/].*)?"
    )
    signature = ("epoch", "step", "(train|val)[_/]loss(_step|_epoch)?")
    is_one_run = True
    file_name = "metrics.csv"
