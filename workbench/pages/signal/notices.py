"""The page's banners: why the signal is not filtered, and offers to remove hum and drift."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from PySide6.QtCore import Signal

from dspcore import CancelledError, Design, DspError, Member, Recipe, reporting_to
from dspcore.design.channels import CHANNEL_TITLES
from dspcore.io.signal_file import find_matching_time_unit
from dspcore.io.tables.table import format_list
from dspcore.recipes.detection import make_drift_remover
from dspcore.special import HumRemover
from dspcore.special.cleanup import fold_frequency
from dspcore.units import format_frequency
from workbench.pages.signal.clip import ReadRequest
from workbench.pages.signal.session import Session, is_example, make_example_design
from workbench.widgets.banner import Banner, BannerAction

REMOVE_HUM, REMOVE_DRIFT = "Remove the hum", "Remove the drift"

_REMOVED_DB = -25


def _cancel(fraction: float) -> None:
    raise CancelledError


def _make_offer(
    session: Session, title: str, change: Callable[[Design], Design], select: int | None = None
) -> BannerAction:
    return title, partial(session.document.edits.apply_change, title, change, select=select)


class FilteringNotice(Banner):
    """States why the signal is not filtered, and offers a remedy."""

    def __init__(self, session: Session, read: Callable[[ReadRequest], None]) -> None:
        super().__init__()
        self._session, self._read = session, read
        session.buffers_changed.connect(self._refresh)

    def _refresh(self) -> None:
        session = self._session
        if not session.is_rate_matched:
            self._offer_redesign()
        elif session.is_paused:
            self.inform("The filtering was cancelled.", ("Filter now", session.restart))
        elif session.lacks_channels:
            document = session.document
            self.inform(
                "This signal has fewer channels than the design, so it gets the filters of one: "
                f"{CHANNEL_TITLES[document.channel or 'L']}.",
                *(
                    (f"Use {CHANNEL_TITLES[name]}", partial(document.select_channel, name))
                    for name in document.design.channel_names
                    if name != document.channel
                ),
            )
        else:
            self.hide()

    def _offer_redesign(self) -> None:
        session, clip, design = self._session, self._session.clip, self._session.document.design
        rate_hz, rate_text = session.sample_rate_hz, format_frequency(session.sample_rate_hz, 9)
        text = (
            f"This signal is sampled at {rate_text} and the design is for "
            f"{format_frequency(design.sample_rate_hz, 9)}, so it is not filtered yet."
        )
        try:
            # A slow design is cancelled here, and computed only if the user accepts the offer.
            with contextlib.suppress(CancelledError), reporting_to(_cancel):
                design.with_sample_rate(rate_hz)
        except DspError as error:
            text += f" It cannot be redesigned as it is. {error}"
            lowpass = make_example_design(rate_hz).with_target(design.target)
            offers = [_make_offer(session, f"Start a design at {rate_text}", lambda _: lowpass, 0)]
        else:
            offers = [
                _make_offer(session, f"Redesign at {rate_text}", lambda now: now.with_sample_rate(rate_hz))
            ]
        if (
            clip.request
            and clip.table
            and (unit := find_matching_time_unit(clip.table, design.sample_rate_hz))
        ):
            request = replace(clip.request, table=replace(clip.request.table, time_unit=unit))
            offers.append((f"Its times are in {unit}", partial(self._read, request)))
        self.warn(text, *offers)


class CleanupNotice(Banner):
    """Offers once for each signal to remove its hum and drift, unless the design already does."""

    removed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._added: dict[str, Recipe] = {}
        """The filters that were added for this signal."""
        self._others: list[Member] = []
        self._replaced: list[Member] = []
        session.clip_changed.connect(self._on_clip_changed)
        session.document.changed.connect(self._on_design_changed)

    def remove_hum(self) -> None:
        if (hum := self._session.clip.hum) is not None:
            self._add(REMOVE_HUM, hum)

    def remove_drift(self) -> None:
        clip = self._session.clip
        self._add(
            REMOVE_DRIFT,
            make_drift_remover(clip.frames, self._session.sample_rate_hz, is_audio=not clip.table),
        )

    def _on_clip_changed(self) -> None:
        self._added, self._others, self._replaced = {}, [], []
        self._refresh()

    def _on_design_changed(self) -> None:
        if not self.isHidden():
            self._refresh()

    def _is_passed(self, frequency_hz: float) -> bool:
        """The example that the window opens with counts as passing everything, as it will be replaced."""
        design = self._session.document.design
        is_used = self._session.is_rate_matched and not is_example(design)
        return not is_used or any(
            part.filter.gain_db([frequency_hz])[0] > _REMOVED_DB for part in design.channel_designs
        )

    def _refresh(self) -> None:
        clip, chain = self._session.clip, self._session.document.design.chain
        sentences, offers = list[str](), list[BannerAction]()
        if (hum := clip.hum) is not None and self._is_passed(
            alias_hz := float(fold_frequency(hum.frequency_hz, clip.sample_rate_hz or 1))
        ):
            harmonics = f", with harmonics up to {format_frequency(hum.harmonics * hum.frequency_hz, 3)}"
            frequency_text = format_frequency(hum.frequency_hz)
            if hum.aliases:
                frequency_text += f", aliased to {format_frequency(alias_hz, 4)}"
            sentences.append(f"There is mains hum at {frequency_text}{harmonics * (hum.harmonics > 1)}.")
            offers.append((REMOVE_HUM, self.remove_hum))
        elif REMOVE_HUM in self._added and self._is_passed(0):
            sentences.append("The hum is removed.")
        # Strong hum can hide drift from its detector, so the offer accompanies and outlasts that for hum.
        if (clip.has_drift or sentences) and self._is_passed(0):
            sentences += ["The baseline drifts."] * clip.has_drift
            offers.append((REMOVE_DRIFT, self.remove_drift))
        if others := [member.recipe.name for member in self._others if member in chain]:
            self.warn(
                " ".join([*sentences, f"The design's other filters also apply: {format_list(others)}."]),
                *offers,
                ("Bypass the others", self._bypass_others),
            )
        elif replaced := [member.recipe.name for member in self._replaced if member not in chain]:
            sentences.append(f"Replaced {format_list(replaced)}, as the design cannot run at this rate.")
            self.warn(" ".join(sentences), *offers, ("Undo", self._undo))
        elif sentences:
            self.inform(" ".join(sentences), *offers)
        else:
            self.hide()

    def _add(self, title: str, recipe: Recipe) -> None:
        """Append `recipe` to the chain. It replaces the default design and any earlier hum filter."""
        document, rate_hz = self._session.document, self._session.sample_rate_hz
        design = document.design
        kept = [
            member
            for member in design.chain
            if member.recipe not in (recipe, self._added.get(title))
            and not (isinstance(recipe, HumRemover) and isinstance(member.recipe, HumRemover))
        ]

        def change(_: Design) -> Design:
            edited = Design.of(recipe, sample_rate_hz=rate_hz, target=design.target)
            if not is_example(design):
                # A design that cannot run at the signal's rate is replaced too. Undo restores it.
                with contextlib.suppress(DspError):
                    return edited.with_chain((*kept, *edited.chain))
            return edited

        if document.edits.apply_change(title, change, select=len(kept)):
            self._added[title] = recipe
            self._replaced = [m for m in kept if m not in document.design.chain and not is_example(design)]
            self._others = [m for m in kept if not m.bypassed and m.recipe not in self._added.values()]
            self._refresh()
            self.removed.emit()

    def _undo(self) -> None:
        self._session.document.undo()
        self._refresh()

    def _bypass_others(self) -> None:
        document = self._session.document
        chain = tuple(replace(m, bypassed=True) if m in self._others else m for m in document.design.chain)
        document.edits.apply_change("Bypass the others", lambda design: design.with_chain(chain))
        self._refresh()
