import contextlib

import pytest

from dspcore.io.signal_file import open_signal
from dspcore.io.tables.options import TableOptions


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Opens text or bytes as a table."""
    monkeypatch.setattr("dspcore.io.text._CODE_PAGE", "cp1252")
    with contextlib.ExitStack() as tables:

        def read(content, **options):
            path = tmp_path / "table.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            return tables.enter_context(open_signal(path, table=TableOptions(**options)))

        yield read
