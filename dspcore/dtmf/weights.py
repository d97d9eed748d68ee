"""The table of the talk-off score's constants. `scripts/fit_dtmf_weights.py` fits and evaluates the weights.

The kernels receive the table as an argument, so the script can vary it without compiling again.
"""

from typing import NamedTuple


class Weights(NamedTuple):
    """A weight is points for each unit of a feature. A point is about a factor of e in the odds of talk-off.

    Levels are in dB against the mean level of the two tones, and cost points only above their `_free_db`.
    """

    # Frequency error, in percent. Q.24 allows 1.5 %, and most diallers are far better.
    smaller_error: float = 1.4
    larger_error: float = 1.5  # for each doubling of 1 + error / error_unit_percent
    excess_error: float = 12.0  # beyond error_free_percent
    # Duration.
    brevity: float = 1.95  # for each halving below 160 ms
    shortfall: float = 0.3  # for each frame below full_span_frames
    # Stability. Interference disturbs one tone but a voice moves both, so the steadier tone counts most.
    smaller_drift: float = 12.0  # for each radian
    larger_drift: float = 5.4
    flutter: float = 0.3  # for each doubling of 1 + flutter / flutter_unit
    # Two harmonics of one voice are in a simple ratio, which the keypad's tones are not.
    simple_ratio: float = 0.7  # for each hertz inside ratio_tolerance_hz
    # Interference, for each dB. Dial tone and hum precede a key and cost little. A voice's pitch is new.
    low: float = 0.06
    new_low: float = 0.07
    middle: float = 0.27
    foreign_middle: float = 0.48
    foreign_high: float = 0.1
    # The sound just before the onset, for each dB. A key starts abruptly, and a vowel follows other sounds.
    earlier_middle: float = 0.27
    vanished_low: float = 0.08
    harmonics: float = 4.4  # for a complete harmonic series

    # The shapes of the features. These are chosen, not fitted.
    error_unit_percent: float = 0.15
    error_free_percent: float = 1.6
    full_span_frames: float = 10.0
    flutter_unit: float = 0.005
    ratio_tolerance_hz: float = 3.0
    low_free_db: float = -40.0
    new_low_free_db: float = -30.0
    middle_free_db: float = -40.0
    foreign_middle_free_db: float = -12.0
    foreign_high_free_db: float = -40.0
    earlier_middle_free_db: float = -15.0
    vanished_low_free_db: float = -35.0
    ceiling_db: float = 10.0  # a louder sound costs no more

    # The highest scores allowed. The worst key within Q.24 scores 16. Speech and music scored 22 or more.
    clean_score: float = 20.5  # accepted alone
    quorum_score: float = 25.5  # accepted as one of three different keys
    marginal_score: float = 28.0  # accepted next to an accepted key
    near_miss_score: float = 19.0  # reported though it violates a limit; frequency error is not counted
    near_miss_tone_score: float = 11.0  # the same, before interference is counted


WEIGHTS = Weights()
