"""The decisions for a batch of rows, and their output columns."""

from collections.abc import Callable
from typing import Any

from recexp_cli.data.columns import Categorical, Column, Field, take_rows
from recexp_cli.data.rounds import RoundBatch, Schema
from recexp_cli.engine.config import RunConfig
from recexp_cli.engine.object_values import format_prediction
from recexp_cli.engine.output_buffer import OutputBuffer
from recexp_cli.engine.tasks.task import Task


class Decisions:
    """Exposes each output column as an attribute, plus `weights`, `copy_weights` and `rows`.

    `rows` are the indices of the processed rows of `batch`. `action` is the expert's index, or a
    live learner's prediction.
    """

    def __init__(
        self, batch: RoundBatch | None, output: OutputBuffer, has_base_learner: bool
    ) -> None:
        self.batch = batch
        self.output = output
        self.has_base_learner = has_base_learner

    def __len__(self) -> int:
        return self.output.row_count

    def __getattr__(self, name: str) -> Any:
        return self.output.get_column(
            "expert" if name == "action" and not self.has_base_learner else name
        )


class OutputColumns:
    """The columns that `merge` writes: labels, then the decision, the losses and the weights."""

    def __init__(
        self,
        config: RunConfig,
        schema: Schema,
        task: Task,
        names: tuple[str, ...],
        weight_names: tuple[str, ...],
        report: Callable[[str], None],
    ) -> None:
        self.experts = None if config.has_base_learner else names
        self.as_text = config.predictions_are_objects
        self.weight_count = len(weight_names)
        self.decision_names = ["round", "action", "action_loss"]
        self.decision_names += ["prediction"] * config.has_target
        self.decision_names += task.extras
        self.classes = task.labels
        self.decision_names += ["loss", "cumulative_loss", "regret"]
        self.decision_names += ["switching_regret"] * (config.settings.switches is not None)
        prediction_type = "label" if self.as_text else "number"
        field_types = {
            "round": "integer",
            "action": prediction_type if config.has_base_learner else "text",
            "prediction": prediction_type if task.labels is None else "label",
        }
        output_fields = [
            Field(name, field_types.get(name, "number")) for name in self.decision_names
        ]
        output_fields += [Field(f"w_{name}", "number") for name in weight_names]
        self.label_count = len(schema.labels)
        self.fields = [
            *_make_label_fields(schema, {field.name for field in output_fields}, report),
            *output_fields,
        ]
        # The columns that identify a forecast, if the rows have an index.
        roles = (*(schema.by or "").split(","), schema.index, schema.issued)
        pairs = zip(schema.labels, self.fields, strict=False)
        keys = [field.name for label, field in pairs if label in roles]
        self.keys = [*keys, "round"] if schema.index else []

    def build_columns(self, decisions: Decisions) -> list[Column]:
        """Return the output columns for `decisions`."""
        batch = decisions.batch
        if batch is None:
            columns: list[Column] = [[None]] * self.label_count
        elif len(decisions) == len(batch.values):
            columns = list(batch.labels)
        else:
            columns = [take_rows(column, decisions.rows) for column in batch.labels]
        for name in self.decision_names:
            if name == "action" and self.experts is not None:
                columns.append(Categorical(decisions.action, self.experts))
            elif name == "prediction" and self.classes is not None:
                columns.append(list(map(self.classes.get, decisions.prediction.tolist())))
            elif name in ("action", "prediction") and self.as_text:
                columns.append(
                    [
                        format_prediction(prediction)
                        for prediction in decisions.output.get_column(name)
                    ]
                )
            else:
                columns.append(decisions.output.get_column(name))
        return (
            [*columns, decisions.weights[:, : self.weight_count]] if self.weight_count else columns
        )


def _make_label_fields(
    schema: Schema, used_names: set[str], report: Callable[[str], None]
) -> list[Field]:
    """Return a field for each label of `schema`, prefixed with `input_` if in `used_names`."""
    fields = []
    for index, label in enumerate(schema.labels):
        name = label
        while name in used_names or (name != label and name in schema.labels):
            name = f"input_{name}"
        if name != label:
            report(f"the column {label} is written as {name}, since the output has its own {label}")
        used_names.add(name)
        data_type = schema.label_types[index] if schema.label_types else None
        fields.append(Field(name, "label" if data_type is None else data_type))
    return fields
