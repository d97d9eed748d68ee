from .capture import CaptureError, CaptureFault
from .check import Cause, MeasurementCheck, check_measurement
from .deconvolution import analyze_capture
from .files import analyze_capture_file, read_sweep, write_response, write_sweep
from .measurement import MeasuredResponse, Measurement
from .sweep import Sweep

__all__ = [
    "CaptureError",
    "CaptureFault",
    "Cause",
    "MeasuredResponse",
    "Measurement",
    "MeasurementCheck",
    "Sweep",
    "analyze_capture",
    "analyze_capture_file",
    "check_measurement",
    "read_sweep",
    "write_response",
    "write_sweep",
]
