"""Ray Tune: the progress.csv or result.json in each trial's directory."""

from recexp_cli.readers.integrations.tool import Tool


class RayTune(Tool):
    signature = ("training_iteration", "pid|trial_id|time_total_s|time_this_iter_s")
    labels = (
        r"pid|done|should_checkpoint|checkpoint_dir_name|hostname|node_ip|warmup_time"
        r"|time_(this_iter|total)_s|\w+_since_restore|(timesteps|episodes)_total|config[/.].*"
    )
    # Trials run sequentially, so their timestamps cannot be joined.
    step = "training_iteration"
    is_one_run = appends_on_resume = True
    file_name = "progress.csv"
