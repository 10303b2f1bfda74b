"""Plans a sharded call, runs its shards on the current scheduler, and commits their states."""

import os
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd

from recexp_cli.api.execution import plan_merge
from recexp_cli.api.sharding.shuffle import list_names, sample_frame, split_frame
from recexp_cli.api.sharding.store import ShardStore
from recexp_cli.api.sharding.worker import (
    Message,
    ShardJob,
    ShardReport,
    compute_digest,
    convert_output,
    describe_output,
)
from recexp_cli.diagnostics import DataWarning
from recexp_cli.engine.options import parse_options
from recexp_cli.engine.persistence.arguments import serialize_arguments
from recexp_cli.errors import RecexpError, UsageError
from recexp_cli.readers.names import ColumnFinder

# The first call fixes the number of shards, so leave room to grow.
MIN_SAVED_SHARDS = 16

type Report = Callable[[str], None]


def merge_shards(frame: Any, state: str | None, options: Mapping[str, Any], report: Report) -> Any:
    """Merge the Dask `frame` now, with the state directory `state`. Workers keep the rows."""
    if state is None:
        options = _complete_options(frame, options, None, report)
        return _Call(frame, options, report, None, {}).run_unsaved()
    store = ShardStore(state)
    with store.open_transaction() as manifest:
        any_state = store.find_state() or str(store.get_state_path(0))
        options = _complete_options(frame, options, any_state, report)
        return _Call(frame, options, report, store, manifest).run_saved(store)


def _complete_options(
    frame: Any, options: Mapping[str, Any], state: str | None, report: Report
) -> dict[str, Any]:
    """Return the options for all shards, with absolute paths.

    What `options` leave open comes from the file `state`, or else from a sample of `frame`.
    """
    if options.get("pool"):
        raise UsageError("pool needs all series in one process; pass frame.compute(), or no pool")
    actuals = options.get("actuals")
    if is_sampled := isinstance(actuals, dd.DataFrame):
        options = {**options, "actuals": sample_frame(actuals)}
    options = plan_merge(sample_frame(frame), state, options, report).options | {"is_shard": True}
    if is_sampled:
        options["actuals"] = actuals
    parse_options(options)  # Reject invalid settings here, not on each worker.
    if isinstance(options.get("actuals"), str | os.PathLike):
        options["actuals"] = os.path.abspath(options["actuals"])
    for name in ("learner", "loss"):
        if isinstance(options.get(name), str) and (spec := options[name].rpartition(".py:"))[1]:
            options[name] = f"{os.path.abspath(spec[0] + '.py')}:{spec[2]}"
    return options


class _Call:
    """One call of `merge`. Construction shuffles the inputs as `manifest` says, or else anew."""

    def __init__(
        self,
        frame: Any,
        options: dict[str, Any],
        report: Report,
        store: ShardStore | None,
        manifest: dict[str, Any],
    ) -> None:
        self._options, self._report, self._manifest = options, report, manifest
        by, actuals = list(options.get("by") or ()), options.get("actuals")
        actual_names = dict(options.get("on") or ())
        names = list_names(frame)
        finder = ColumnFinder(list(map(str, names)), "the frame")
        frame_keys = {key: names[finder.require_column(key, "--by")] for key in by}
        available = set(list_names(actuals)) if isinstance(actuals, dd.DataFrame) else set()
        if not manifest:
            # Where possible, shard by the keys that the actuals have too, so that they are split.
            keys = [key for key in by if actual_names.get(key, key) in available] or by
            count = max(frame.npartitions, MIN_SAVED_SHARDS if store else 1) if by else 1
            manifest.update(by=by, keys=keys, count=count)
        elif store and manifest["by"] != by:
            by_then = f"was saved with by={manifest['by']}"
            raise RecexpError(f"{store.directory} {by_then}; give that, or another state")
        keys, count = manifest["keys"], manifest["count"]
        actual_keys = [actual_names.get(key, key) for key in keys]
        if not available:
            actual_shards = [dask.delayed(actuals, traverse=False)]
        elif available.issuperset(actual_keys):
            actual_shards = split_frame(actuals, actual_keys, count)
        else:
            actual_shards = split_frame(actuals, [], 1)
        shards = split_frame(frame, [frame_keys[key] for key in keys], count)
        self._shards, self._actuals = dask.persist(shards, actual_shards)
        self._job = ShardJob(options | {"actuals": None}, store, os.urandom(8).hex())

    def run_unsaved(self) -> Any:
        """Run the shards with no state, and return their rows as a Dask frame."""
        results = self._run_shards()[0].values()
        outputs = [dask.delayed(itemgetter(0))(result) for result in results]
        return _build_frame(outputs, needs_outcome=self._options.get("actuals") is not None)

    def run_saved(self, store: ShardStore) -> Any:
        """Run the shards and commit, unless this repeats the last call. Return the saved rows."""
        inputs = map(dask.delayed(compute_digest), [*self._shards, *self._actuals])
        digest, last_call = list(dask.compute(*inputs)), self._manifest.get("call", {})
        arguments = serialize_arguments(*parse_options(self._options), {})
        settings = arguments["schema"]["flags"] | arguments["settings"]
        settings["weights"] = self._options.get("weights", "all")
        # With no index, equal rows in a later call are new rows.
        if self._options.get("index") and digest == last_call.get("digest"):
            _validate_same_settings(store, last_call["settings"], settings)
            self._replay_messages(last_call["messages"])
        else:
            reports = self._run_shards()[1]
            last_call = {"id": self._job.call_id, "digest": digest, "settings": settings}
            last_call["messages"] = _collect_messages(reports)
            staged = {shard: path for shard, (*_, path) in reports.items() if path}
            store.commit(self._manifest | {"call": last_call}, staged)
            self._manifest["shards"] = list(staged)
        read_rows = dask.delayed(store.read_rows, pure=False)
        outputs = [read_rows(shard, last_call["id"]) for shard in self._manifest["shards"]]
        return _build_frame(dask.persist(*outputs), needs_outcome=False)

    def _run_shards(self) -> tuple[dict[int, Any], dict[int, ShardReport]]:
        """Run each shard that has rows or a state. Return its delayed result and its report."""
        store, run_shard = self._job.store, dask.delayed(self._job.run_shard, pure=False)
        row_counts = dask.compute(*map(dask.delayed(len), self._shards))
        active = [
            shard
            for shard, row_count in enumerate(row_counts)
            if row_count or (store and store.get_state_path(shard).exists())
        ]
        (results,) = dask.persist(
            {
                shard: run_shard(
                    shard, self._shards[shard], self._actuals[shard % len(self._actuals)]
                )
                for shard in active or [0]
            }
        )
        get_report = dask.delayed(itemgetter(1))
        (reports,) = dask.compute({shard: get_report(result) for shard, result in results.items()})
        self._replay_messages(_collect_messages(reports))
        for report in reports.values():
            if report.error is not None:
                raise report.error
        return results, reports

    def _replay_messages(self, messages: list[Message]) -> None:
        for message in messages:
            self._report(message if isinstance(message, str) else DataWarning(*message))


def _collect_messages(reports: dict[int, ShardReport]) -> list[Message]:
    """Return the distinct messages of all `reports`, in order."""
    return list(dict.fromkeys(text for report in reports.values() for text in report.messages))


def _validate_same_settings(
    store: ShardStore, saved: dict[str, Any], settings: dict[str, Any]
) -> None:
    """Raise RecexpError if the `saved` settings of the last call differ from `settings`."""
    for name in saved | settings:
        if saved.get(name) != settings.get(name):
            raise RecexpError(
                f"{store.directory} has learned these rows with other settings ({name}="
                f"{saved.get(name)!r}; now {settings.get(name)!r}); use those, or another state"
            )


def _build_frame(outputs: Any, needs_outcome: bool) -> Any:
    """Return the delayed Arrow tables `outputs` as one Dask frame with the union of the columns."""
    metas, row_counts, scored_counts = zip(
        *dask.compute(*map(dask.delayed(describe_output), outputs)), strict=True
    )
    if needs_outcome and any(row_counts) and not any(scored_counts):
        raise RecexpError("No row of the frame has an outcome in actuals. Check index, by and on.")
    # A shard with no rows cannot tell which columns are experts.
    used = [index for index, row_count in enumerate(row_counts) if row_count] or [0]
    # A shard that has scored earlier forecasts has rows with no index.
    keeps_index = len({metas[index].index.dtype for index in used}) == 1
    meta = pd.concat([metas[index] for index in used], ignore_index=not keeps_index)
    convert = dask.delayed(convert_output)
    partitions = [convert(outputs[index], meta.columns, keeps_index) for index in used]
    return dd.from_delayed(partitions, meta=meta, verify_meta=False)
