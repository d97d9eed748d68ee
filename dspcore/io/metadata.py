"""The content of a source file other than its samples, which a writer either carries or omits."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class MetadataItem:
    """A reader lists one for each part of the file that it does not return as samples or columns."""

    kind: str
    """The key by which a writer recognizes it, such as "tag", "edf_annotations" or "preamble"."""
    label: str
    """A noun phrase that names it in full, such as "the cue points" or "the sheet 'Run 2'"."""
    value: Any = field(default=None, repr=False, compare=False)
    """What a writer needs to carry it, or None if no writer can."""
