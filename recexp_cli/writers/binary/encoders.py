"""Encodes record batches as Parquet, or in Arrow's file format."""

from typing import Protocol

import pyarrow as pa
lazy import pyarrow.compute as pc
lazy import pyarrow.parquet as pq

from recexp_cli.data.columns import Arrow

GROUP_ROWS = 1 << 17
# Wide tables need large groups: the footer, held in memory, grows with groups times columns.
GROUP_CELLS = 1 << 23
MAX_COLUMNS_WITH_STATISTICS = 256


class Encoder(Protocol):
    def write_batch(self, batch: Arrow) -> None: ...

    def close(self) -> None: ...


class ParquetEncoder:
    def __init__(self, sink: Arrow, schema: Arrow) -> None:
        self._writer = pq.ParquetWriter(
            sink,
            schema,
            # Numbers seldom repeat, and finding that out is most of the cost of writing them.
            use_dictionary=[
                field.name
                for field in schema
                if pa.types.is_string(field.type) or pa.types.is_dictionary(field.type)
            ],
            write_statistics=len(schema) <= MAX_COLUMNS_WITH_STATISTICS,
        )
        self._group_rows = min(GROUP_ROWS, GROUP_CELLS // len(schema))
        self._batches: list[Arrow] = []
        self._row_count = 0

    def write_batch(self, batch: Arrow) -> None:
        self._batches.append(batch)
        self._row_count += batch.num_rows
        if self._row_count >= self._group_rows:
            self._write_group()

    def _write_group(self) -> None:
        batches, self._batches, self._row_count = self._batches, [], 0
        if batches:
            self._writer.write_table(pa.Table.from_batches(batches))

    def close(self) -> None:
        self._write_group()
        self._writer.close()


class ArrowFileEncoder:
    """The file format allows a column's dictionary to grow between batches, but not to change."""

    def __init__(self, sink: Arrow, schema: Arrow) -> None:
        options = pa.ipc.IpcWriteOptions(emit_dictionary_deltas=True, use_threads=False)
        self._writer = pa.ipc.new_file(sink, schema, options=options)
        self._dictionaries: dict[int, Arrow] = {
            index: pa.nulls(0, field.type.value_type)
            for index, field in enumerate(schema)
            if pa.types.is_dictionary(field.type)
        }

    def write_batch(self, batch: Arrow) -> None:
        if self._dictionaries:
            columns = batch.columns
            for index in self._dictionaries:
                columns[index] = self._reencode_column(index, columns[index])
            batch = pa.RecordBatch.from_arrays(columns, schema=batch.schema)
        self._writer.write_batch(batch)

    def _reencode_column(self, index: int, column: Arrow) -> Arrow:
        known, dictionary = self._dictionaries[index], column.dictionary
        if known.equals(dictionary):
            return column
        known = self._dictionaries[index] = pa.concat_arrays([known, dictionary]).unique()
        indices = pc.index_in(dictionary, known).take(column.indices).cast(column.type.index_type)
        return pa.DictionaryArray.from_arrays(indices, known, ordered=column.type.ordered)

    def close(self) -> None:
        self._writer.close()
