from .analysis.step_metrics import StepMetrics, measure_step
from .datapath.cost import Cost
from .datapath.target import Arithmetic, Scaling, SectionOrder, Structure, Target
from .design.compliance import Compliance
from .design.design import Design, Member, Snapshot
from .design.driver import Driver
from .design.mask import Band, BandKind, Mask, MaskBand, check_mask
from .design.multiband import MultibandMask
from .design.recipe import Recipe
from .errors import CancelledError, DspError, FileError, SpecError, TargetError
from .filters import AllpassHalfband, Biquad, Cic, DelayLine, Fir, PolyphaseFir, Stability
from .filters.filter import Filter
from .formats.design_file import load_design, save_design
from .formats.exporters import export_design
from .formats.importers.detection import import_design
from .iir.mask_recipe import Margin, MaskRecipe
from .iir.order_recipe import OrderRecipe
from .io.audio.format import RawFormat
from .io.midi import MidiPiece, read_midi
from .processing.ends import Ends
from .processing.filters import make_processor
from .processing.goertzel import GoertzelBank, goertzel
from .processing.oscillators import DirectResonator, MagicCircle
from .processing.processor import Processor, Start
from .processing.zero_phase import filter_zero_phase
from .progress import reporting_to
from .realization import (
    Realization,
    Remedy,
    RoundOff,
    StructureTrial,
    Verdict,
    best_structure,
    compare_structures,
    fit,
    judge,
    realize,
    shortest_word_length,
)
from .realization.metrics import DesignMetrics, measure_design
from .recipes.comparison import (
    Candidate,
    FirCandidate,
    compare_families,
    compare_fir_methods,
    estimate_fir_taps,
)
from .version import __version__

__all__ = [
    "AllpassHalfband",
    "Arithmetic",
    "Band",
    "BandKind",
    "Biquad",
    "CancelledError",
    "Candidate",
    "Cic",
    "Compliance",
    "Cost",
    "DelayLine",
    "Design",
    "DesignMetrics",
    "DirectResonator",
    "Driver",
    "DspError",
    "Ends",
    "FileError",
    "Filter",
    "Fir",
    "FirCandidate",
    "GoertzelBank",
    "MagicCircle",
    "Margin",
    "Mask",
    "MaskBand",
    "MaskRecipe",
    "Member",
    "MidiPiece",
    "MultibandMask",
    "OrderRecipe",
    "PolyphaseFir",
    "Processor",
    "RawFormat",
    "Realization",
    "Recipe",
    "Remedy",
    "RoundOff",
    "Scaling",
    "SectionOrder",
    "Snapshot",
    "SpecError",
    "Stability",
    "Start",
    "StepMetrics",
    "Structure",
    "StructureTrial",
    "Target",
    "TargetError",
    "Verdict",
    "__version__",
    "best_structure",
    "check_mask",
    "compare_families",
    "compare_fir_methods",
    "compare_structures",
    "estimate_fir_taps",
    "export_design",
    "filter_zero_phase",
    "fit",
    "goertzel",
    "import_design",
    "judge",
    "load_design",
    "make_processor",
    "measure_design",
    "measure_step",
    "read_midi",
    "realize",
    "reporting_to",
    "save_design",
    "shortest_word_length",
]
