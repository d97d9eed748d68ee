"""One measurement, laid out as instruments, loggers, spreadsheets and scripts write it."""

import datetime
import re
from typing import NamedTuple

import numpy as np

ROWS = 600
VALUES = np.random.default_rng(7).normal(size=(ROWS, 2)).round(4)
_START = datetime.datetime(2024, 1, 31, 23, 59, 59, 700_000)


class Dialect(NamedTuple):
    text: str
    rate_hz: float | None = 1000
    channels: int = 1
    encoding: str = "utf-8"
    scale: float = 1

    @property
    def explicit_encoding(self):
        return None if self.encoding.startswith(("utf", "cp1252")) else self.encoding


def format_rows(pattern, rate_hz=1000, *, start_s=0.0, comma=False, scale=1):
    """`pattern` may use the signals x and y, and any of the counters and clocks below."""
    lines = []
    for n, (x, y) in enumerate((VALUES * scale).tolist()):
        t = start_s + n / rate_hz
        when = _START + datetime.timedelta(seconds=t % 1e7)
        clock = {"t": t, "ms": 1e3 * t, "us": 1e6 * t, "when": when, "milli": when.microsecond // 1000}
        clock |= {"since": t - start_s, "minutes": t / 60}
        counters = {
            "n": n,
            "m": n + 1,
            "byte": n % 256,
            "frame": n // 24 + 1,
            "part": n % 24,
            "bit": int(n % 90 < 9),
        }
        lines.append(pattern.format(x=x, y=y, **counters, **clock) + "\n")
    return "".join(lines).replace(".", ",") if comma else "".join(lines)


def join_side_by_side(settings, text):
    """Settings in three columns to the left of the first rows."""
    return "".join(
        f"{settings[n] if n < len(settings) else ',,'},{line}\n" for n, line in enumerate(text.splitlines())
    )


_PLAIN = format_rows("{t:.3f},{x}")
_LVM_HEAD = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\tTab\nDecimal_Separator\t,\n"
    "Multi_Headings\tNo\nX_Columns\t{}\nTime_Pref\tRelative\nDate\t2024/01/31\nTime\t09:51:39,197\n"
    "***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t600\t600\t\nDate\t2024/01/31\t2024/01/31\t\n"
    "Time\t09:51:40,72\t09:51:40,72\t\nY_Unit_Label\tVolts\tVolts\t\nX_Dimension\tTime\tTime\t\n"
    "X0\t0,0000E+0\t0,0000E+0\t\nDelta_X\t0,001000\t0,001000\t\n***End_of_Header***\t\t\t\n"
    "X_Value\tVoltage_0\tVoltage_1\tComment\n"
)

DIALECTS = {
    # Spreadsheets and scripts
    "plain": Dialect("time,volts\n" + _PLAIN),
    "no header": Dialect(_PLAIN),
    "one bare column": Dialect(format_rows("{x}"), None),
    "one column of decimal commas": Dialect(format_rows("{x:.4f}", comma=True), None),
    "two bare signals": Dialect(format_rows("{x} {y}"), None, 2),
    "excel utf-8": Dialect("Run 3,\n,\nTime (s),U (µV)\n" + _PLAIN + ",\n,\n", encoding="utf-8-sig"),
    "excel unicode text": Dialect("時間\t電圧\n" + format_rows("{t:.3f}\t{x}"), encoding="utf-16"),
    "utf-16 with no mark": Dialect("t\tv\n" + format_rows("{t:.3f}\t{x}"), encoding="utf-16-be"),
    "excel german": Dialect(
        "Zeit [ms];Spannung µV\n" + format_rows("{ms:.0f};{x}", comma=True), encoding="cp1252"
    ),
    "excel russian": Dialect(
        "Время, мс;Напряжение\n" + format_rows("{ms:.0f};{x}", comma=True), encoding="cp1251"
    ),
    "excel japanese": Dialect("時間 (ms),電圧\n" + format_rows("{ms:.0f},{x}"), encoding="cp932"),
    "excel with a hint": Dialect("sep=;\nt;v\n" + format_rows("{t:.3f};{x}")),
    "excel thousands": Dialect("t,v\n" + format_rows('{t:.3f},"{x:,.1f}"', scale=1e4), scale=1e4),
    "excel ledger": Dialect(re.sub(r"-([\d.]+)", r"(\1)", format_rows("{x}")), None),
    "excel date numbers": Dialect("Date,x\n" + format_rows("45{n:03d},{x}"), 1 / 86400),
    "excel chinese": Dialect("时间(毫秒),电压\n" + format_rows("{ms:.0f},{x}"), encoding="gbk"),
    "full-width digits": Dialect(_PLAIN.replace("0.0012", "０．００１２")),
    "excel per cent": Dialect("t,duty\n" + format_rows("{t:.3f},{x}%")),
    "excel minutes and seconds": Dialect("Time,v\n" + format_rows("{when:%M:%S}.{milli:03d},{x}")),
    "quoted decimal commas": Dialect("t,v\n" + format_rows('"{t:.3f}";"{x}"', comma=True).replace(";", ",")),
    "savetxt": Dialect("# t x y\n" + format_rows("{t:.18e} {x:.18e} {y:.18e}"), channels=2),
    "pandas": Dialect(",time,x,y\n" + format_rows("{n},{t},{x},{y}"), channels=2),
    "pandas unnamed": Dialect(",0,1\n" + format_rows("{n},{x},{y}"), None, 2),
    "pandas timestamps": Dialect("timestamp,x\n" + format_rows("{when:%Y-%m-%d %H:%M:%S.%f}+01:00,{x}")),
    "pandas durations": Dialect("elapsed,x\n" + format_rows("0 days 00:00:{t:09.6f},{x}")),
    "r": Dialect('"","t","x"\n' + format_rows('"{m}",{t:.3f},{x}')),
    "r table": Dialect('"t" "x"\n' + format_rows('"{m}" {t:.3f} {x}')),
    "matlab ascii": Dialect(format_rows("   {t:.7e}  {x: .7e}")),
    "fortran": Dialect(format_rows("  {t:.7E} {x: .7E}").replace("E", "D")),
    "markdown": Dialect("| t (s) | x |\n|---|---|\n" + format_rows("| {t:.3f} | {x} |")),
    "time last": Dialect("x,y,time_ms\n" + format_rows("{x},{y},{ms:.0f}"), channels=2),
    "units in cells": Dialect("Time,Level\n" + format_rows("{ms:.0f} ms,{x} V")),
    "labels beside the signal": Dialect("t,x,state\n" + format_rows("{t:.3f},{x},ok")),
    # Oscilloscopes
    "tektronix tds": Dialect(
        join_side_by_side(
            ["Record Length,6.000000e+02,", "Sample Interval,1.000000e-03,", ",,", "Source,CH1,"],
            format_rows("{t:17.12f},{x:10.5f},", start_s=-0.3),
        )
    ),
    "tektronix dpo": Dialect(
        join_side_by_side(
            ['"Record Length",600,"Points"', '"Sample Interval",1e-3,s'], format_rows("{t:.8e},{x:.8e}")
        )
    ),
    "tektronix mso": Dialect(
        "Model,MSO44\nFirmware Version,1.20\n\nWaveform Type,ANALOG,\nHorizontal Units,s,\n"
        "Sample Interval,4e-09,4e-09\nRecord Length,600,600\nVertical Units,V,V\n,,\nLabel,,\nTIME,CH1,CH2\n"
        + format_rows("{t:.5e},{x},{y}", 250e6, start_s=-1e-6),
        250e6,
        2,
    ),
    "tektronix side by side": Dialect(
        "Model,MSO54\nChannel,CH1,,Channel,CH2\nSample Interval,1e-03,,Sample Interval,1e-03\n,\n"
        "TIME,CH1,,TIME,CH2\n" + format_rows("{t:.8e},{x},,{t:.8e},{y}"),
        channels=2,
    ),
    "keysight": Dialect(
        "x-axis,1,2\nsecond,Volt,Volt\n" + format_rows("{t:+.6E},{x:+.6E},{y:+.6E}"), channels=2
    ),
    "keysight in microseconds": Dialect(
        "x-axis,1\nsecond,Volt\n" + format_rows("{us:+.3f}E-06,{x}", 1e6), 1e6
    ),
    "rigol": Dialect(
        "X,CH1,Start,Increment,\nSequence,Volt,-3.0e-01,1.000000e-03\n" + format_rows("{n},{x:.4e},")
    ),
    "rigol with times": Dialect(
        "X,CH1,CH2,\nSecond,Volt,Volt,\n" + format_rows("{t:.5e},{x},{y},"), channels=2
    ),
    "rigol with settings in the names": Dialect(
        "CH1(V),CH2(V),t0 = -0.3s, tInc = 0.001s\n" + format_rows("{x},{y},,"), channels=2
    ),
    "siglent": Dialect(
        "Record Length,Analog:600\nSample Rate,100000000.0\nVertical Scale,CH1: 0.05\n"
        "Horizontal Scale, 0.000010000\nSecond,Volt\n" + format_rows("{t:.11f},{x:.5f}", 1e8, start_s=-7e-5),
        1e8,
    ),
    "lecroy": Dialect(
        "LECROYHDO9404,30152,Waveform\nSegments,1,SegmentSize,600\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,28-Dec-2020 13:34:10,0   \nTime,Ampl\n" + format_rows("{t:.5e},{x}", 5e8, start_s=-1.78051e-7),
        5e8,
    ),
    "picoscope": Dialect(
        "Time;Channel A;Channel B\n(us);(V);(mV)\n\n" + format_rows("{us:.8f};{x};{y}", 1e6, comma=True),
        1e6,
        2,
    ),
    "digilent": Dialect(
        "#Digilent WaveForms Oscilloscope Acquisition\n#Date Time: 2025-03-05 15:48:44.807.213.070\n"
        "#Sample rate: 1e+08Hz\n#Samples: 600\n\nTime (s),Channel 1 (V)\n" + format_rows("{t:.6g},{x}", 1e8),
        1e8,
    ),
    "sigrok": Dialect(
        "; CSV generated by libsigrok 0.5.2\n; Channels (2/2): CH1, CH2\n; Samplerate: 1 MHz\nV,V\n"
        + format_rows("{x},{y}"),
        1e6,
        2,
    ),
    # Loggers and other programs
    "labview": Dialect(_LVM_HEAD.format("One") + format_rows("{t:.6f}\t{x}\t{y}", comma=True), channels=2),
    "labview with no times": Dialect(
        _LVM_HEAD.format("No") + format_rows("\t{x}\t{y}", comma=True), channels=2
    ),
    "campbell": Dialect(
        '"TOA5","Mast","CR1000","1234","Std.32","CPU:a.CR1","5678","Fast"\n"TIMESTAMP","RECORD","Ux","Uy"\n'
        '"TS","RN","m/s","m/s"\n"","","Smp","Smp"\n'
        + format_rows('"{when:%Y-%m-%d %H:%M:%S}.{milli:03d}",{n},{x},{y}', 20),
        20,
        2,
    ),
    "hobo": Dialect(
        '"Plot Title: 1044"\n"#","Date Time, GMT-05:00","Temp, °C (LGR S/N: 1044)","Coupler Attached"\n'
        + format_rows("{m},{when:%m/%d/%y %I:%M:%S %p},{x},", 0.1),
        0.1,
    ),
    "date and time apart": Dialect("Datum;Uhrzeit;T\n" + format_rows("{when:%d.%m.%Y;%H:%M:%S};{x}", 1), 1),
    "date and time among spaces": Dialect(format_rows("{when:%Y-%m-%d %H:%M:%S} {x} {y}", 1), 1, 2),
    "whole seconds at a higher rate": Dialect("time,x\n" + format_rows("{when:%H:%M:%S},{x}", 10), 10),
    "iso basic": Dialect("time,x\n" + format_rows("{when:%Y%m%dT%H%M%S}.{milli:03d}Z,{x}")),
    "unix milliseconds": Dialect("timestamp,x\n" + format_rows("{ms:.0f},{x}", 50, start_s=1.7e9), 50),
    "unix seconds": Dialect("time,x\n" + format_rows("{t:.3f},{x}", 250, start_s=1.7e9), 250),
    "arduino": Dialect("millis,ax,ay\n" + format_rows("{ms:.0f},{x},{y}", 100, start_s=2.013), 100, 2),
    "arduino monitor": Dialect(format_rows("{when:%H:%M:%S}.{milli:03d} -> {x}", 100), 100),
    "arduino monitor with commas": Dialect(
        format_rows("{when:%H:%M:%S}.{milli:03d} -> {x},{y}", 100), 100, 2
    ),
    "arduino plotter": Dialect(format_rows("ax:{x},ay:{y}"), None, 2),
    "putty": Dialect("=~=~=~=~= PuTTY log 2024.01.31 12:00:00 =~=~=~=~=\n" + format_rows("{x}\r"), None),
    "physionet": Dialect(
        "'Elapsed time','MLII','V5'\n'hh:mm:ss.mmm','mV','mV'\n" + format_rows("'0:{t:06.3f}',{x},{y}", 360),
        360,
        2,
    ),
    "physionet in seconds": Dialect(
        "'Elapsed time','MLII'\n'seconds','mV'\n" + format_rows("{t:.3f},{x}", 360), 360
    ),
    "physionet by sample": Dialect("'sample #','MLII','V5'\n" + format_rows("{n},{x},{y}"), None, 2),
    "physionet by interval": Dialect(
        "'sample interval','I'\n'0.004 sec','mV'\n" + format_rows("{n},{x}"), 250
    ),
    "openbci": Dialect(
        "%OpenBCI Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\n%Board = Cyton\n"
        "Sample Index, EXG Channel 0, EXG Channel 1, Timestamp, Timestamp (Formatted)\n"
        + format_rows(
            "{byte}.0, {x}, {y}, {t:.3f}, {when:%Y-%m-%d %H:%M:%S}.{milli:03d}", 250, start_s=1.7e9
        ),
        250,
        2,
    ),
    "openbci with no names": Dialect(
        "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
        + format_rows("{byte}, {x}, {y}"),
        250,
        2,
    ),
    "phyphox": Dialect(
        '"Time (s)","Acceleration x (m/s^2)","Acceleration y (m/s^2)"\n'
        + format_rows("{t:.9E},{x:.9E},{y:.9E}"),
        channels=2,
    ),
    "sensor logger": Dialect(
        "time,seconds_elapsed,z,y\n" + format_rows("1700000{m:05d}0000000,{t:.3f},{x},{y}", 100), 100, 2
    ),
    "apple watch": Dialect(
        "Name,\nRecorded Date,2024-01-31 10:00:00 +0100\nSample Rate,512 hertz\n\nLead,Lead I\nUnit,µV\n\n"
        + format_rows("{x}"),
        512,
    ),
    "audacity": Dialect(
        "sample-data.txt   1 channel (mono)\nSample Rate: 44100 Hz. Sample values on linear scale.\n"
        "Length processed: 600 samples 0.01361 seconds.\n\n\n" + format_rows("{x:.5f}"),
        44100,
    ),
    "sox": Dialect(
        "; Sample Rate 8000\n; Channels 2\n" + format_rows("{t:16.8g} {x:16.8g} {y:16.8g} ", 8000), 8000, 2
    ),
    "ltspice": Dialect("time\tV(out)\tI(R1)\n" + format_rows("{t:.15e}\t{x:.6e}\t{y:.6e}"), channels=2),
    "labchart": Dialect(
        "Interval=\t0.001 s\nExcelDateTime=\t4.53e+04\t31/01/2024 10:00:00\nChannelTitle=\tECG\tPulse\n"
        "Range=\t10.000 V\t10.000 V\n" + format_rows("{x}\t{y}"),
        channels=2,
    ),
    "vicon": Dialect(
        "Devices\n2400\n,,Plate - Force,\nFrame,Sub Frame,Fx,Fy\n,,N,N\n"
        + format_rows("{frame},{part},{x},{y}"),
        2400,
        2,
    ),
    "campbell with odd units": Dialect(
        '"TOA5","Mast","CR300","901"\n"TIMESTAMP","RECORD","WS_Avg","VWC"\n"TS","RN","meters/second","m^3/m^3"\n'
        '"","","WVc","Tot"\n' + format_rows('"{when:%Y-%m-%d %H:%M:%S}",{n},{x},{y}', 0.1),
        0.1,
        2,
    ),
    "opensignals": Dialect(
        '# OpenSignals Text File Format\n# {"98:D3": {"sync interval": 2, "comments": "' + 300 * "-" + '", '
        '"column": ["nSeq", "I1", "A1"], "sampling rate": 1000}}\n# EndOfHeader\n'
        + format_rows("{byte}\t{bit}\t{x}\t")
    ),
    "xsens": Dialect(
        "// Start Time: Unknown\n// Update Rate: 60.0Hz\nPacketCounter\tSampleTimeFine\tAcc_X\tAcc_Y\n"
        + format_rows("{m:05d}\t{ms:.0f}\t{x}\t{y}", 6),
        60,
        2,
    ),
    "metawear": Dialect(
        "epoc (ms),timestamp (+0100),elapsed (s),x-axis (g)\n"
        + format_rows("{ms:.0f},{when:%Y-%m-%dT%H.%M.%S}.{milli:03d},{since:.3f},{x}", 50, start_s=1.7e9),
        50,
    ),
    "actigraph": Dialect(
        "--- Data File Created By ActiGraph GT3X+ date format M/d/yyyy at 80 Hz  Filter Normal ---\n"
        "Start Time 09:06:00\nEpoch Period (hh:mm:ss) 00:00:00\n-----\nAccelerometer X,Accelerometer Y\n"
        + format_rows("{x},{y}"),
        80,
        2,
    ),
    "biopac": Dialect(
        "rest.acq\n0.5 msec/sample\n2 channels\nECG\nmV\nEMG\nmV\nmin\tCH1\tCH2\t\n\t600\t600\t\n"
        + format_rows("{minutes:.6g}\t{x}\t{y}\t", 2000),
        2000,
        2,
    ),
    "empatica": Dialect(
        "1600000000.000000, 1600000000.000000\n32.000000, 32.000000\n" + format_rows("{x}, {y}"), 32, 2
    ),
    "opensim markers": Dialect(
        "PathFileType\t4\t(X/Y/Z)\twalk.trc\nDataRate\tCameraRate\tNumFrames\n60.00\t60.00\t600\n"
        "Frame#\tTime\tR.ASIS\t\n\t\tX1\tY1\n\n" + format_rows("{m}\t{t:.3f}\t{x}\t{y}", 60),
        60,
        2,
    ),
    "rate in a list of settings": Dialect(
        "# Config: filter = 488 Hz, data_rate = 2000.0 Hz, FS = 4 g\ncount,a_x\n" + format_rows("{m},{x}"),
        2000,
    ),
    "date in parts": Dialect(
        "Year,Month,Day,Hour,Minute,T\n" + format_rows("{when:%Y,%m,%d,%H,%M},{x}", 1 / 60), None
    ),
    "units that are not known": Dialect(
        "Index,Pressure,Flow\n,psi,gpm\n" + format_rows("{n},{x},{y}"), None, 2
    ),
    "rows that end in a semicolon": Dialect(format_rows("{n},{x}, {y};"), None, 2),
    "names after a label": Dialect(
        ";SampleRate, 50,Hz\n;Headers, time,Ax\n" + format_rows("{t:.3f},{x}", 50), 50
    ),
    "serial print": Dialect(format_rows("Time: {ms:.0f} ms  Temp = {x} C  Humidity = {y} %"), channels=2),
    "coloured terminal": Dialect(format_rows("\x1b[0;32m{t:.3f},{x}\x1b[0m")),
    "a stated rate gives the unit": Dialect("fs = 500 Hz\ntime,x\n" + format_rows("{ms:.0f},{x}", 500), 500),
}
