"""YAML through PyYAML's safe loader, after its size and depth have been validated."""

import re

from dspcore.errors import DspError
from dspcore.filters.fir import MAX_TAP_COUNT
from dspcore.formats.importers.context import MAX_TOKEN_COUNT, validate_count, validate_nesting_depth
from dspcore.io.errors import ContentError, ErrorCode

_MAX_NODE_COUNT = MAX_TAP_COUNT + MAX_TOKEN_COUNT
_FIRST_KEY = re.compile(r"^(?:---|[a-z_]+ *:)", re.MULTILINE)


def load_yaml(text: str) -> object:
    import yaml

    # A title may precede the first key. Blank its lines, to preserve the line numbers in messages.
    start = match.start() if (match := _FIRST_KEY.search(text)) else 0
    text = "\n" * text.count("\n", 0, start) + text[start:].expandtabs(2)
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        _validate_size(text, loader)
        return yaml.load(text, loader)
    except DspError:
        raise
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        message = f"invalid YAML: {str(error.problem)[:200]}."
        raise ContentError(ErrorCode.SYNTAX, message, value="YAML", line=line) from error
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        # The loader's converters raise these for a value, such as a date, that is invalid for its tag.
        raise ContentError(ErrorCode.SYNTAX, f"Invalid YAML: {str(error)[:200]}.", value="YAML") from error


def _validate_size(text: str, loader: type) -> None:
    """An alias counts as its expanded size, since a few nested aliases can expand to billions of nodes."""
    import yaml

    count, sizes = 0, {}
    open_collections: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, loader):
        if isinstance(event, yaml.ScalarEvent):
            if len(event.value) > 1000 and not event.style and event.value[0] in "+-0123456789":
                validate_count(len(event.value), 1000, "characters in a number")
            count += 1
            sizes[event.anchor] = 1
        elif isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, count))
            validate_nesting_depth(len(open_collections))
            # An alias inside its own anchor expands infinitely.
            sizes[event.anchor] = _MAX_NODE_COUNT
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start_count = open_collections.pop()
            sizes[anchor] = count - start_count
        elif isinstance(event, yaml.AliasEvent):
            count += sizes.get(event.anchor, 1)
        validate_count(count, _MAX_NODE_COUNT, "values, with aliases expanded")
