"""PWV is measured at rest: which windows count, and the value that they add up to."""

from collections import deque
from collections.abc import Iterable
from math import dist, sqrt

from dsp.jit import Floats
from dsp.outline import detail, easing, harmonics, outline
from streamer.events import AveragePulse
from streamer.models.reading import Reading

RESTING_BPM = 100.0  # the usual upper limit of a resting rate
LEAST_BEATS = 6
# The stiffest simulated wrists ease by 0.05 to 0.1, and old fingers by more. Domes stay near 0.
LEAST_EASING = 0.04
# Two harmonics can mimic a notch. Fingers keep twice this, even behind a 5 Hz low-pass.
LEAST_DETAIL = 0.025

# After a movement, the wait for the skin's blood to settle is as long as it was, up to this.
SETTLE_S = 10.0
# Exercise dilates the arteries of the arm for some minutes after the rate has come down.
EXERTION_BPM, RECOVERY_PER_S, LONGEST_RECOVERY_S = 110.0, 3.0, 180.0

FULL_S = 60.0  # the quiet minute
LONGEST_S = 300.0  # of rest in one value
HOLD_S = 1800.0
STEP_S = 2.0  # between windows
# Windows overlap, so once the minute is full a model is run on one in five.
SAMPLE_S = 10.0

MOVING = "PWV is measured at rest: sit down and keep the arm still for a minute"
FAST = f"PWV is measured at rest, and the pulse is over {RESTING_BPM:.0f} bpm: sit down and rest"
RECOVERING = "PWV is measured at rest, and the pulse was fast just now: rest for a few minutes"
DOME = (
    "the pulse is too smooth to show stiffness:"
    " sit still and warm, with the sensor snug and at heart level"
)
GATHERING = "measuring PWV at rest: keep still"


def why_unfit(average: AveragePulse) -> str | None:
    """Why stiffness cannot be read from this pulse, however still its wearer; None if it can."""
    found = resting_outline(average)
    return found if isinstance(found, str) else None


def resting_outline(average: AveragePulse) -> Floats | str:
    """The outline of a pulse that can show stiffness, or why it cannot."""
    if 60 / average.duration_s > RESTING_BPM:
        return FAST
    if average.beats < LEAST_BEATS:
        return GATHERING
    amplitudes = harmonics(average.shape)
    values = outline(amplitudes, average.duration_s)
    formed = easing(values) >= LEAST_EASING and detail(amplitudes) >= LEAST_DETAIL
    return values if formed else DOME


def middle_mean(values: Iterable[float]) -> float:
    """The mean of the middle half. It ignores strays as a median does, and moves more smoothly."""
    ranked = sorted(values)
    middle = ranked[len(ranked) // 4 : len(ranked) - len(ranked) // 4]
    return middle[0] if middle[0] == middle[-1] else sum(middle) / len(middle)


class RestGate:
    """Lets through the windows of a still and calm wearer."""

    def __init__(self) -> None:
        self._settle_s = self._recovery_s = 0.0

    def wait(self, seconds: float) -> None:
        self._settle_s = max(self._settle_s - seconds, 0.0)
        self._recovery_s = max(self._recovery_s - seconds, 0.0)

    def update(self, now: Reading) -> AveragePulse | str:
        """The window's pulse, or why the window does not count."""
        settle_s, recovery_s, step_s = self._settle_s, self._recovery_s, min(now.elapsed_s, STEP_S)
        self.wait(now.elapsed_s)
        average = None if now.vector is None or now.why_no_shape else now.average
        if average and 60 / average.duration_s > EXERTION_BPM:
            self._recovery_s = min(recovery_s + RECOVERY_PER_S * step_s, LONGEST_RECOVERY_S)
        if now.moving:
            self._settle_s = min(settle_s + step_s, SETTLE_S)
            return MOVING
        if average is None:
            return now.why_no_shape or now.why_none or "too few good pulses"
        if 60 / average.duration_s > RESTING_BPM:
            return FAST
        if self._recovery_s:
            return RECOVERING
        return GATHERING if self._settle_s else average


class RestingValue:
    """One method's answers on resting windows, as one value that is refined and then held."""

    def __init__(self) -> None:
        self.value = self.spread = 0.0  # `spread` is the answers' SD
        self.declined: str | None = None  # the method's reason, on the latest resting window
        self._answers: deque[float] = deque(maxlen=round(LONGEST_S / STEP_S))
        self._times_s: deque[float] = deque(maxlen=self._answers.maxlen)
        self._clock_s = self._answered_s = 0.0

    @property
    def gathered_s(self) -> float:
        return STEP_S * len(self._answers)

    @property
    def age_s(self) -> float | None:
        """Since the latest window in the value."""
        return self._clock_s - self._times_s[-1] if self._times_s else None

    def wait(self, seconds: float) -> None:
        self._clock_s += seconds
        count = len(self._times_s)
        while self._times_s and self._clock_s - self._times_s[0] > HOLD_S:
            self._times_s.popleft()
            self._answers.popleft()
        if 0 < len(self._times_s) < count:
            self._summarise()

    def is_due(self, within_s: float = 0.0) -> bool:
        """Whether a resting window needs an answer of its own, now or within this long."""
        since_s = self._clock_s + within_s - self._answered_s
        return self.gathered_s < FULL_S or since_s > SAMPLE_S - STEP_S / 2

    def repeat(self) -> None:
        """Count a resting window with the last answer."""
        self._answers.append(self._answers[-1])
        self._times_s.append(self._clock_s)

    def add(self, answer: float | str) -> None:
        if isinstance(answer, str):
            self.declined = answer
            return
        self.declined, self._answered_s = None, self._clock_s
        self._answers.append(answer)
        self._times_s.append(self._clock_s)
        self._summarise()

    def _summarise(self) -> None:
        answers = self._answers
        self.value = middle_mean(answers)
        self.spread = dist(answers, [self.value] * len(answers)) / sqrt(len(answers))
