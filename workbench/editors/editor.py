"""The base class of recipe editors, and the limits on dragged handles."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import Flag, auto
from types import get_original_bases
from typing import Any, ClassVar, NamedTuple, get_args

from dspcore import Margin, Mask, Recipe
from dspcore.design.parametric import clamp, round_significant
from dspcore.special.equalizers import TunedSection
from workbench.editors.parameters import Parameter

NOTCH_HANDLE_DB = -20.0
"""The gain at which the handle of an infinitely deep notch is drawn."""
UNITY_DC = "unity_dc", "Unity gain at 0 Hz", "Keep the gain at 0 Hz exactly 1, also when quantized."
_MIN_NORMALIZED_FREQUENCY, _MAX_NORMALIZED_FREQUENCY = 1e-5, 0.4999
_MIN_EDGE_RATIO = 1.0005


class Handle(NamedTuple):
    """A draggable point on the magnitude plot. If `gain_db` is None, it follows the response curve."""

    label: str
    frequency_hz: float
    gain_db: float | None = None


class Panels(Flag):
    """The forms that the Design page shows for a recipe."""

    PARAMETERS = auto()
    PROTOTYPE = auto()
    ROOTS = auto()
    OPTIONAL_MASK = auto()
    IMPORT_REPORT = auto()
    PLANS = auto()


@dataclass
class Editor[R: Recipe]:
    """Edits one recipe at one sample rate. A subclass is registered for its type argument."""

    recipe: R
    sample_rate_hz: float

    summary: ClassVar[str] = ""
    keywords: ClassVar[str] = ""
    """Search terms that the title and the summary do not contain."""
    labels: ClassVar[Sequence[tuple[str, str, str]]] = ()
    """The name, label and help text of each editable field of the recipe, in form order."""
    choices: ClassVar[Sequence[tuple[str, str]]] = ()
    """If one of those fields is a string: its values, each with a title."""
    panels: ClassVar[Panels] = Panels.PARAMETERS
    is_equalizer: ClassVar[bool] = False
    """Whether the recipe is an equalizer band or a gain."""
    parameters: ClassVar[Sequence[Parameter]] = ()
    by_kind: ClassVar[dict[str, type[Editor[Any]]]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if isinstance(recipe_type := get_args(get_original_bases(cls)[0])[0], type(Recipe)):
            by_name = {field.name: field for field in fields(recipe_type)}
            cls.parameters = [
                Parameter(by_name[name], label, text, cls.choices) for name, label, text in cls.labels
            ]
            Editor.by_kind[recipe_type.kind] = cls

    @property
    def band(self) -> TunedSection | None:
        """The recipe, if it is an equalizer band."""
        return None

    @property
    def band_gain_db(self) -> float | None:
        """The boost or cut of a peak or a shelf."""
        return None

    @property
    def has_table_cells(self) -> bool:
        """Whether the frequency, gain and Q cells of the chain table describe the whole recipe."""
        return self.is_equalizer

    @property
    def legend_name(self) -> str:
        """Not the recipe's name, which contains its frequency and would change at each step of a drag."""
        return self.recipe.title

    @property
    def family_comparison(self) -> tuple[Mask, Margin] | None:
        """The specification for which filter families are compared."""
        return None

    @property
    def oscillation_hz(self) -> float | None:
        return None

    @property
    def import_report(self) -> str:
        return ""

    def get_handles(self) -> list[Handle]:
        return []

    def get_edges_hz(self) -> list[float]:
        """Return the frequencies that characterize the response."""
        return [handle.frequency_hz for handle in self.get_handles()]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> R:
        """Return the recipe with handle `index` at the valid position that is nearest to the given one."""
        return self.replace(frequency_hz=self.clamp_frequency(frequency_hz))

    def scale_q(self, factor: float) -> R:
        """Return the recipe with its Q, if it has one, multiplied by `factor`."""
        return self.recipe

    def replace(self, **changes: Any) -> R:
        return replace(self.recipe, **changes)

    def clamp_frequency(self, frequency_hz: float) -> float:
        return round_significant(clamp(frequency_hz, *self._range_hz), 6)

    def move_edge(self, edges_hz: Sequence[float], index: int, frequency_hz: float) -> tuple[float, ...]:
        """Return `edges_hz` with edge `index` moved towards `frequency_hz`, but not past another edge."""
        current_hz, (low, high) = edges_hz[index], self._range_hz
        low = max([edge * _MIN_EDGE_RATIO for edge in edges_hz if edge < current_hz], default=low)
        high = min([edge / _MIN_EDGE_RATIO for edge in edges_hz if edge > current_hz], default=high)
        if frequency_hz == current_hz or low > high:
            frequency_hz = current_hz
        elif not low <= frequency_hz <= high:
            frequency_hz = round_significant(clamp(frequency_hz, low, high), 6)
        return (*edges_hz[:index], frequency_hz, *edges_hz[index + 1 :])

    @property
    def _range_hz(self) -> tuple[float, float]:
        rate_hz = self.sample_rate_hz
        return _MIN_NORMALIZED_FREQUENCY * rate_hz, _MAX_NORMALIZED_FREQUENCY * rate_hz
