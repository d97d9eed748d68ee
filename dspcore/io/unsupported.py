"""Signatures of unsupported formats, each with a way to convert it."""

import re

SIGNATURE_BYTES = 64

_CONVERT_AUDIO = "Convert it to WAV, as with: ffmpeg -i IN -c:a pcm_s24le OUT.wav"
_AUDIO = {
    rb"\x00\x00..ftyp": "M4A or MP4",
    rb"\x1a\x45\xdf\xa3": "WebM or Matroska",
    rb"\x30\x26\xb2\x75": "WMA",
    rb"#!AMR": "AMR",
    rb"wvpk": "WavPack",
    rb"MAC [^ -~]": "Monkey's Audio",
    rb"DSD \x1c|FRM8": "DSD",
    rb"\xff[\xf1\xf9][\x40-\x7f]": "AAC",
    rb"RIFF....AVI ": "AVI",
    rb"OggS.{24}Speex": "Speex",
    rb"OggS.{24}\x7fFLAC": "FLAC in Ogg",
}
_EXPORT = "Export it as CSV."
_DATA = {
    rb"\x89HDF": ("HDF5", "Save its signals as CSV, .npy or a MAT-file."),
    rb"CDF[\x01\x02\x05]": ("NetCDF", _EXPORT),
    rb"PAR1\x15": ("Parquet", _EXPORT),
    rb"SQLite format": ("an SQLite database", _EXPORT),
    rb"MDF {5}\d": ("ASAM MDF", _EXPORT),
    rb"ABF[ 2]..[^ -~]": ("an Axon binary file", _EXPORT),
    rb"GDF \d\.\d": ("GDF", "Convert it to EDF."),
    rb"XDF:[\x01\x04\x08]": ("XDF", _EXPORT),
    rb"..:WFM#": ("a Tektronix waveform", "Save it as CSV."),
    rb"(?:#9\d{9})?WAVEDESC": ("a LeCroy trace", "Save it as CSV."),
    rb'"TOB[123]"': ("a Campbell binary table", "Convert it to TOA5 with CardConvert."),
    rb"T\0i\0t\0l\0e\0:\0 \0\*": ("an LTspice raw file", "Use File > Export data as text."),
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:html|table|\?xml|!doctype)": ("HTML or XML", "Save it as .xlsx or CSV."),
    rb"TDSh": ("the index of a TDMS file", "Open the .tdms file instead."),
    rb"\x80[\x02-\x05][\x95c}\]]": ("a Python pickle", "Save it as CSV or .npy."),
    rb"\x1f\x8b\x08": ("compressed with gzip", "Unpack it."),
    rb"PK\x03\x04": ("a ZIP archive", "Unpack it or, if it is a spreadsheet, save it as .xlsx or CSV."),
}
_FLAC_BITS = (8, 16, 24)


def identify_unsupported_audio(start: bytes) -> str | None:
    """Return the name of the format that begins with `start`, if it is audio that libsndfile rejects."""
    if start.startswith(b"fLaC") and len(start) >= 22:
        # STREAMINFO holds the bit depth minus 1 in these two bytes (RFC 9639).
        bits = (int.from_bytes(start[20:22]) >> 4 & 31) + 1
        return None if bits in _FLAC_BITS else f"{bits}-bit FLAC"
    return next((name for signature, name in _AUDIO.items() if re.match(signature, start, re.DOTALL)), None)


def describe_unsupported_format(start: bytes) -> str | None:
    """Return the `FileError` cause for a recognized but unsupported format."""
    formats = (value for signature, value in _DATA.items() if re.match(signature, start, re.DOTALL))
    name, remedy = next(formats, (identify_unsupported_audio(start), _CONVERT_AUDIO))
    return name and f"is {name}, which cannot be read. {remedy}"
