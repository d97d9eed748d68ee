"""Coefficients and code for other tools: the export formats and their registry."""

from dspcore.codegen.export import BitOrder, Multipliers, make_default_name, make_identifier
from dspcore.formats.exporters.format import Format, Group
from dspcore.formats.exporters.registry import (
    FORMATS,
    PreparedExport,
    export_design,
    prepare_export,
    render,
)

__all__ = [
    "FORMATS",
    "BitOrder",
    "Format",
    "Group",
    "Multipliers",
    "PreparedExport",
    "export_design",
    "make_default_name",
    "make_identifier",
    "prepare_export",
    "render",
]
