"""The cells of a table's copied columns, kept in a scratch file as Arrow record batches."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa

from dspcore.filesystem import PathName
from dspcore.io.tables.parsing import Strings
from dspcore.processing.sample_store import ScratchFile


class CellStore:
    """Holds the columns with these indexes in the file."""

    def __init__(self, indexes: Sequence[int], directory: PathName | None) -> None:
        self.indexes = indexes
        self._schema = pa.schema([(str(index), pa.string()) for index in indexes])
        self._scratch = ScratchFile(directory)
        self._rows, self._offsets = [0], [0]
        self.close = self._scratch.close

    def append(self, columns: Mapping[int, Strings]) -> None:
        batch = pa.record_batch([columns[index] for index in self.indexes], self._schema)
        if len(batch):
            content = memoryview(batch.serialize())
            self._scratch.write(self._offsets[-1], content)
            self._offsets.append(self._offsets[-1] + len(content))
            self._rows.append(self._rows[-1] + len(batch))

    def iterate_batches(self, start: int = 0) -> Iterator[tuple[int, Any]]:
        """Yield each batch with the index of its first row, from the batch that holds row `start`."""
        for index in range(bisect_right(self._rows, start) - 1, len(self._rows) - 1):
            offset, end = self._offsets[index : index + 2]
            content = pa.py_buffer(self._scratch.read(offset, end - offset))
            yield self._rows[index], pa.ipc.read_record_batch(content, self._schema)

    def map_columns(self, batch: Any) -> dict[int, Strings]:
        return dict(zip(self.indexes, batch.columns, strict=True))


class CellReader:
    """Reads a `CellStore` in order, from row `start`, in blocks of any length."""

    def __init__(self, store: CellStore, start: int) -> None:
        self._store = store
        self._batches = (batch.slice(max(start - first, 0)) for first, batch in store.iterate_batches(start))
        self._pending = next(self._batches, None)

    def read(self, rows: int) -> dict[int, Strings]:
        if self._pending is None:
            return {}
        while len(self._pending) < rows:
            self._pending = pa.concat_batches([self._pending, next(self._batches)])
        block, self._pending = self._pending.slice(0, rows), self._pending.slice(rows)
        return self._store.map_columns(block)
