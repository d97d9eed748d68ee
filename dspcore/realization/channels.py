"""Applies a search for coefficients or for a target to every channel of a design."""

from collections.abc import Callable

from dspcore.design.channels import CHANNEL_TITLES
from dspcore.design.design import Design
from dspcore.errors import TargetError
from dspcore.progress import Progress, scale_progress
from dspcore.realization.structures import realize
from dspcore.realization.verdict.judge import meets_spec


def search_channels(
    design: Design, search: Callable[..., Design], fit: Callable[..., Design], progress: Progress
) -> Design:
    """Channels share one target, but have their own coefficients. `fit` adapts a channel to that target."""
    names, results = design.channel_names, {}
    try:
        for index, name in enumerate(names):
            part = design.for_channel(name)
            step = scale_progress(progress, index / len(names), (index + 1) / len(names))
            results[name] = search(part, progress=step) if part.active else part
        # The channel with the longest words, and then the costliest structure, sets the target.
        target = max(
            results.values(),
            key=lambda part: (bool(part.active), part.target.word_bits, realize(part).cost.multiplies),
        ).target
        for name in names:
            part = results[name].with_target(target)
            if part.active and not part.fitted and (results[name].fitted or not meets_spec(part)):
                part = fit(part, progress=scale_progress(progress, 1, 1))
            results[name] = part
    except TargetError as error:
        raise TargetError(f"{CHANNEL_TITLES[name]} channel: {error}") from error
    return design.with_channel_designs(list(results.values()))
