"""Reads a sheet of an Excel or OpenDocument workbook with calamine, and passes it to the text reader."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import BinaryIO

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum

from dspcore.io.errors import ContentError, ErrorCode
from dspcore.io.metadata import MetadataItem
from dspcore.io.tables.datasets import choose_dataset, validate_loaded_size
from dspcore.io.tables.options import ReadRequest
from dspcore.io.tables.table import Table
from dspcore.io.tables.text_reader import CHUNK_CHARACTERS, read_text_chunks
from dspcore.progress import Progress

_BYTES_PER_CELL = 32
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,7})"')


def read_workbook(file: BinaryIO, request: ReadRequest) -> Table:
    _validate_size(file)
    try:
        workbook = CalamineWorkbook.from_filelike(file)
    except PasswordError as error:
        raise ContentError(
            ErrorCode.UNSUPPORTED, "is protected by a password. Save it without one."
        ) from error
    with workbook:
        names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        sheets = {name: workbook.get_sheet_by_name(name) for name in names}
    sizes = {name: sheet.height * sheet.width for name, sheet in sheets.items() if sheet.height}
    if not sizes:
        raise ContentError(ErrorCode.EMPTY, "is an empty workbook. Name one that holds measurements.")
    titles, notes = choose_dataset(sizes, request.options.dataset)
    sheet = sheets[titles[0]]
    # A single column may hold whole lines of a text file that was pasted into it.
    separator = "\t" if sheet.width > 1 else None
    table = read_text_chunks(_format_chunks(sheet, request.progress), request, separator)
    table.datasets, table.notes[:0] = titles, notes
    table.metadata += [MetadataItem("dataset", f"the sheet {title!r}") for title in titles[1:]]
    return table


def _validate_size(file: BinaryIO) -> None:
    """calamine holds the whole rectangle of a sheet, however few of its cells are used."""
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            validate_loaded_size(sum(member.file_size for member in archive.infolist()), "sheets")
            for name in archive.namelist():
                with archive.open(name) as member:
                    if corner := _DIMENSION.search(member.read(4096)):
                        width = sum((letter - 64) * 26**n for n, letter in enumerate(corner[1][::-1]))
                        validate_loaded_size(_BYTES_PER_CELL * width * int(corner[2]), "a sheet")
    file.seek(0)


def _format_chunks(sheet: CalamineSheet, progress: Progress) -> Iterator[str]:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(sheet.iter_rows()):
        cells = list(map(_format_cell, row))
        if len(cells) > 1:
            writer.writerow(cells)
        else:
            text.write("".join(cells) + "\n")
        if text.tell() > CHUNK_CHARACTERS:
            progress(number / (sheet.total_height + 1))
            yield text.getvalue()
            text.truncate(text.seek(0))
    if text.tell():
        yield text.getvalue()


def _format_cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(value).splitlines())
