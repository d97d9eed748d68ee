from .crossover import Crossover, make_crossover
from .curve_file import read_curve
from .curve_fir import CurveFir
from .curve_spec import CurveCheck, CurveSpec
from .matching import match_bands, match_fir
from .response_curve import ResponseCurve
from .way_sum import WaySum, read_driver, sum_ways
from .ways import (
    Way,
    add_to_way,
    add_way,
    adjust_way,
    find_way,
    list_crossover_frequencies,
    list_ways,
    move_crossover,
    split_into_ways,
)

__all__ = [
    "Crossover",
    "CurveCheck",
    "CurveFir",
    "CurveSpec",
    "ResponseCurve",
    "Way",
    "WaySum",
    "add_to_way",
    "add_way",
    "adjust_way",
    "find_way",
    "list_crossover_frequencies",
    "list_ways",
    "make_crossover",
    "match_bands",
    "match_fir",
    "move_crossover",
    "read_curve",
    "read_driver",
    "split_into_ways",
    "sum_ways",
]
