from .comparison import StructureTrial, best_structure, compare_structures
from .fitting import fit, shortest_word_length
from .structures import realize
from .structures.realization import Realization
from .verdict.judge import judge
from .verdict.verdict import Remedy, RoundOff, Verdict

__all__ = [
    "Realization",
    "Remedy",
    "RoundOff",
    "StructureTrial",
    "Verdict",
    "best_structure",
    "compare_structures",
    "fit",
    "judge",
    "realize",
    "shortest_word_length",
]
