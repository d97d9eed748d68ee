import contextlib

import pytest

from dspcore.errors import FileError


@contextlib.contextmanager
def expect_error(code, *values, field=None):
    """Expect a `FileError` with this code and field, whose message quotes the offending `values`."""
    with pytest.raises(FileError) as caught:
        yield
    assert (caught.value.__cause__.code, caught.value.field) == (code, field)
    assert [value for value in values if value not in caught.value.cause] == []
