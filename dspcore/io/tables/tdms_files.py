"""Reads National Instruments' TDMS files, with their scaling applied, with npTDMS."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO

from nptdms import TdmsFile
from nptdms.log import log_manager

from dspcore.io.metadata import MetadataItem
from dspcore.io.tables.datasets import RAW_UNIT, REAL_KINDS, Channels, read_channels
from dspcore.io.tables.header import append_unit
from dspcore.io.tables.names import parse_time_unit
from dspcore.io.tables.options import TIME_UNITS, ReadRequest
from dspcore.io.tables.stated_rate import StatedRate, convert_step_to_rate, parse_stated_rates
from dspcore.io.tables.table import Table

_CARRIED_PROPERTIES = ("unit_string", "wf_increment", "wf_start_offset", "wf_xunit_string", "wf_samples")


def read_tdms(file: BinaryIO, request: ReadRequest) -> Table:
    with _redirect_log() as records, TdmsFile.open(file) as recording:
        channels, metadata, properties = [], [], dict(recording.properties)
        for group in recording.groups():
            properties |= group.properties
            for channel in group.channels():
                properties |= channel.properties
                title, record_count = f"{group.name}/{channel.name}", len(records)
                if channel.dtype.kind in f"{REAL_KINDS}M":
                    # `dtype` resolves the scaling. npTDMS only logs one that it cannot apply.
                    is_raw = any(record.name == "nptdms.scaling" for record in records[record_count:])
                    settings = channel.properties, group.properties, recording.properties
                    channels.append(_make_channel(channel, title, settings, is_raw=is_raw))
                elif len(channel):
                    metadata.append(MetadataItem("tdms_channel", f"the channel {title!r}"))
        table = read_channels(channels, request)
        if recording.file_status.incomplete_final_segment:
            table.notes.append("The file was cut off in its last segment. All of the rest was read.")
    table.notes += dict.fromkeys(f"npTDMS reports: {record.getMessage()[:200]}." for record in records[:8])
    if names := [repr(name) for name in properties if name not in _CARRIED_PROPERTIES]:
        metadata.append(MetadataItem("tdms_properties", f"the properties {', '.join(names)}"))
    table.metadata += metadata
    return table


@contextlib.contextmanager
def _redirect_log() -> Iterator[list[logging.LogRecord]]:
    """Divert this thread's npTDMS log records from the console, which a window does not have, to a list."""
    records: list[logging.LogRecord] = []
    thread = threading.get_ident()

    def filter_record(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            records.append(record)
        return record.thread != thread

    log_manager.console_handler.addFilter(filter_record)
    try:
        yield records
    finally:
        log_manager.console_handler.removeFilter(filter_record)


def _make_channel(
    channel: Any, title: str, settings: tuple[dict[str, Any], ...], *, is_raw: bool
) -> Channels:
    properties = channel.properties
    # The abscissa of a waveform may also be a frequency or a distance, which gives no sample rate.
    time_unit = parse_time_unit(str(properties.get("wf_xunit_string", "")).strip() or "s")
    unit_s = TIME_UNITS[time_unit] if time_unit else 0.0
    return Channels(
        title=title,
        names=[append_unit(channel.name, RAW_UNIT if is_raw else str(properties.get("unit_string", "")))],
        frames=len(channel),
        read=lambda start, stop: [channel.read_data(start, stop - start)],
        group=channel.group_name,
        rates=tuple(_find_rates(settings, unit_s)) if time_unit else (),
        start_s=float(properties.get("wf_start_offset", 0)) * unit_s,
    )


def _find_rates(settings: tuple[dict[str, Any], ...], unit_s: float) -> list[StatedRate]:
    """Use the waveform's own step, or else a property of the channel, its group or the file."""
    step = settings[0].get("wf_increment")
    # LabVIEW gives a step of 1 s to data that has no timing.
    if isinstance(step, int | float) and 0 < step < 1e30 and (step, unit_s) != (1, 1):
        return [convert_step_to_rate(f"{step:.15g}", unit_s)]
    lines = [f"{name} = {value}" for scope in settings for name, value in scope.items() if name[:3] != "wf_"]
    is_timed = str(settings[0].get("wf_start_time", ""))[:4] > "1904"
    return parse_stated_rates(lines) or [StatedRate(1.0)] * (step == 1 and is_timed)
