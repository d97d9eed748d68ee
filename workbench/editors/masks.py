"""Editors of the recipes that are specified by a mask or by cutoff frequencies."""

from dataclasses import replace

from dspcore import Margin, Mask, MaskRecipe, MultibandMask, OrderRecipe, Recipe
from dspcore.design.imported import Imported
from dspcore.design.mask import MAX_ATTENUATION_DB
from dspcore.design.parametric import clamp
from dspcore.fir import FirMaskRecipe, FirWindowRecipe
from dspcore.fir.methods import METHODS
from dspcore.iir.families import FAMILIES
from dspcore.special import PoleZero
from workbench.editors.editor import Editor, Handle, Panels

_MIN_RIPPLE_DB = 0.001
_BANDS = "lowpass highpass bandpass bandstop"


class _EdgeEditor[R: Recipe](Editor[R]):
    panels = Panels.PROTOTYPE

    @property
    def legend_name(self) -> str:
        return self.recipe.name


class MaskEditor[R: Recipe](_EdgeEditor[R]):
    """The handles are the corners of the mask, if there is one. Their gains are relative to its top.

    A `Mask` has its passband edges and then its stopband edges, and a multiband mask its edges in order.
    """

    def get_handles(self) -> list[Handle]:
        if isinstance(mask := self.recipe.drawn_mask, MultibandMask):
            return [
                Handle(
                    f"Band {number + 1} edge and {'ripple' if band.is_passband else 'attenuation'}",
                    getattr(band, edge),
                    -band.limit_db,
                )
                for number, edge in self._list_band_edges(mask)
                for band in [mask.bands[number]]
            ]
        if not isinstance(mask, Mask):
            return []
        return [
            *(Handle("Pass edge and ripple", edge, -mask.ripple_db) for edge in mask.pass_hz),
            *(Handle("Stop edge and attenuation", edge, -mask.attenuation_db) for edge in mask.stop_hz),
        ]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> R:
        if isinstance(mask := self.recipe.drawn_mask, MultibandMask):
            return self.replace(mask=self._move_band_edge(mask, index, frequency_hz, gain_db))
        if not isinstance(mask, Mask):
            return self.recipe
        edges, count = self.move_edge(mask.pass_hz + mask.stop_hz, index, frequency_hz), mask.band.edge_count
        if index < count and -gain_db != mask.ripple_db:
            mask = replace(mask, ripple_db=clamp(-gain_db, _MIN_RIPPLE_DB, mask.attenuation_db / 2))
        elif index >= count and -gain_db != mask.attenuation_db:
            mask = replace(mask, attenuation_db=clamp(-gain_db, 2 * mask.ripple_db, MAX_ATTENUATION_DB))
        return self.replace(mask=replace(mask, pass_hz=edges[:count], stop_hz=edges[count:]))

    def _list_band_edges(self, mask: MultibandMask) -> list[tuple[int, str]]:
        """The band index and the field of each edge that is not at 0 Hz or Nyquist."""
        return [
            (index, edge)
            for index, band in enumerate(mask.bands)
            for edge in ("low_hz", "high_hz")
            if 0 < getattr(band, edge) < self.sample_rate_hz / 2
        ]

    def _move_band_edge(
        self, mask: MultibandMask, index: int, frequency_hz: float, gain_db: float
    ) -> MultibandMask:
        """An edge that two bands share moves for both."""
        edges = self._list_band_edges(mask)
        edges_hz = [getattr(mask.bands[band_index], edge) for band_index, edge in edges]
        moved = {edges_hz[index]: self.move_edge(edges_hz, index, frequency_hz)[index]}
        bands = [
            replace(b, low_hz=moved.get(b.low_hz, b.low_hz), high_hz=moved.get(b.high_hz, b.high_hz))
            for b in mask.bands
        ]
        band = bands[edges[index][0]]
        if -gain_db != band.limit_db:
            min_attenuation_db = min(other.limit_db for other in bands if not other.is_passband)
            limits_db = (
                (_MIN_RIPPLE_DB, min_attenuation_db / 2)
                if band.is_passband
                else (2 * mask.ripple_db, MAX_ATTENUATION_DB)
            )
            bands[edges[index][0]] = replace(band, limit_db=clamp(-gain_db, *limits_db))
        return replace(mask, bands=tuple(bands))


class IirMaskEditor(MaskEditor[MaskRecipe]):
    summary = "A classical lowpass, highpass, bandpass or bandstop of minimum order that meets a mask."
    keywords = f"iir cauer anti-aliasing {_BANDS}"

    @property
    def family_comparison(self) -> tuple[Mask, Margin]:
        return self.recipe.mask, self.recipe.margin


class FirMaskEditor(MaskEditor[FirMaskRecipe]):
    summary = "An equiripple, Kaiser-window or least-squares FIR filter, of minimum length that meets a mask."
    keywords = f"remez parks mcclellan linear phase multiband {_BANDS}"

    @property
    def family_comparison(self) -> tuple[Mask, Margin] | None:
        return (mask, Margin.SHARED) if isinstance(mask := self.recipe.mask, Mask) else None

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> FirMaskRecipe:
        min_gain_db = -METHODS[self.recipe.method].max_attenuation_db
        return super().move_handle(index, frequency_hz, max(gain_db, min_gain_db))


class IirOrderEditor(_EdgeEditor[OrderRecipe]):
    summary = "A classical lowpass, highpass, bandpass or bandstop of a set order."
    keywords = f"iir {_BANDS}"

    @property
    def _cutoff_level(self) -> str | None:
        family = FAMILIES[self.recipe.family]
        return "ripple" if family.uses_ripple else "attenuation" if family.uses_attenuation else None

    def get_handles(self) -> list[Handle]:
        level = self._cutoff_level
        gain_db = -getattr(self.recipe, f"{level}_db") if level else None
        return [
            Handle(f"Cutoff and {level}" if level else "Cutoff", hz, gain_db) for hz in self.recipe.cutoff_hz
        ]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> OrderRecipe:
        moved = self.replace(cutoff_hz=self.move_edge(self.recipe.cutoff_hz, index, frequency_hz))
        if self._cutoff_level == "ripple":
            return replace(moved, ripple_db=clamp(-gain_db, _MIN_RIPPLE_DB, (moved.attenuation_db or 80) / 2))
        if self._cutoff_level == "attenuation":
            return replace(moved, attenuation_db=clamp(-gain_db, 1, MAX_ATTENUATION_DB))
        return moved


class FirWindowEditor(_EdgeEditor[FirWindowRecipe]):
    summary = "A windowed-sinc lowpass, highpass, bandpass or bandstop of a set length."
    keywords = f"hamming hann blackman sinc {_BANDS}"

    def get_handles(self) -> list[Handle]:
        return [Handle("Cutoff", cutoff_hz) for cutoff_hz in self.recipe.cutoff_hz]

    def move_handle(self, index: int, frequency_hz: float, gain_db: float) -> FirWindowRecipe:
        return self.replace(cutoff_hz=self.move_edge(self.recipe.cutoff_hz, index, frequency_hz))


class PoleZeroEditor(MaskEditor[PoleZero]):
    summary = "Poles and zeros placed by hand."
    panels = Panels.ROOTS | Panels.OPTIONAL_MASK
    labels = (
        ("gain_db", "Gain k", "The factor in front of the product of roots."),
        ("delay_samples", "Delay", "Whole samples: poles at the origin."),
        ("inverted", "Invert polarity", "Make k negative."),
    )


class ImportedEditor(MaskEditor[Imported]):
    summary = "Coefficients from a file or the clipboard, to check, hear, quantize and export."
    panels = Panels.PARAMETERS | Panels.OPTIONAL_MASK | Panels.IMPORT_REPORT
    labels = (
        (
            "made_for_hz",
            "Made for",
            "The sample rate that the coefficients were made for. At another rate they are converted to keep "
            "their frequencies. Leave it empty to use them unchanged at any rate.",
        ),
        ("gain_db", "Extra gain", "Applied on top of the file's own gain."),
    )

    @property
    def import_report(self) -> str:
        return self.recipe.reading
