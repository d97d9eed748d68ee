"""The parts of a C export, and their layout as one header, or as a header and a source file.

In every part, $name is the prefix of functions and types, $NAME that of macros, and $T the sample type.
"""

from dataclasses import dataclass, field
from string import Template
from typing import NamedTuple

from dspcore.codegen.c.syntax import get_c_type, write_file_comment, write_header_file
from dspcore.codegen.export import Export, indent_lines, join_lines

_OPEN_C_LINKAGE = '#ifdef __cplusplus\nextern "C" {\n#endif'
_CLOSE_C_LINKAGE = "#ifdef __cplusplus\n}\n#endif"


class Function(NamedTuple):
    comment: str
    signature: str
    """Without a storage class."""
    statements: list[str]

    def write_prototype(self) -> str:
        return f"/* {self.comment} */\n{self.signature};"

    def write_definition(self, qualifiers: str = "") -> str:
        declaration = f"{qualifiers} {self.signature}".lstrip()
        return "\n".join([f"/* {self.comment} */", declaration, "{", *indent_lines(self.statements), "}"])


@dataclass(kw_only=True)
class Program:
    usage: list[str]
    """The lines of the header's comment that follow the design's description."""
    declarations: list[str]
    """What a caller needs: macros and types."""
    definitions: list[str]
    """What only the implementation needs: tables and static functions."""
    functions: list[Function]
    """The public functions, each after those that it calls."""
    includes: set[str] = field(default_factory=set)
    """The standard headers that `definitions` and `functions` need, such as "math.h"."""

    def write_header(self, export: Export) -> str:
        functions = (function.write_definition("static inline") for function in self.functions)
        return self._write_header(export, self.includes, [*self.definitions, *functions])

    def write_split(self, export: Export, header_name: str) -> tuple[str, str]:
        """Return the header, and a source file that includes it as `header_name`."""
        prototypes = (function.write_prototype() for function in self.functions)
        header = self._write_header(export, set(), [_OPEN_C_LINKAGE, *prototypes, _CLOSE_C_LINKAGE])
        functions = (function.write_definition() for function in self.functions)
        body = _substitute(export, [_write_includes(self.includes), *self.definitions, *functions])
        # With these, the source file alone states the scale of its tables, for a reader and for the importer.
        macros = [
            f"  {line[8:]}" for line in _substitute(export, self.declarations) if line[:8] == "#define "
        ]
        comment = write_file_comment(export, ["The header defines:", *macros])
        return header, join_lines([*comment, f'#include "{header_name}"', "", *body])

    def _write_header(self, export: Export, includes: set[str], parts: list[str]) -> str:
        body = [_write_includes({"stddef.h", "stdint.h", *includes}), *self.declarations, *parts]
        usage = _substitute(export, ["\n".join(self.usage)])
        return write_header_file(export, f"{export.name.upper()}_FILTER_H", usage, _substitute(export, body))


def _write_includes(names: set[str]) -> str:
    return "\n".join(f"#include <{name}>" for name in sorted(names))


def _substitute(export: Export, paragraphs: list[str]) -> list[str]:
    arithmetic = export.design.target.arithmetic
    template = Template("\n\n".join(filter(None, paragraphs)))
    return template.substitute(
        name=export.name, NAME=export.name.upper(), T=get_c_type(arithmetic.bits, arithmetic)
    ).splitlines()
