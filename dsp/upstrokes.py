"""The causal pulse detector: it finds each upstroke as a peak of the slope, above the drift."""

import math

import numpy as np

from dsp import polarity as upright
from dsp.filters import delay_in_samples, pulse_filter, sos_settle, sos_step
from dsp.jit import Floats, kernel
from dsp.ring import new_ring
from dsp.state import Boxed, new_state

# Columns of a result row. INDEX is a sample number; KNOWN_AT is how many samples had come when
# the row was decided, whatever the chunking; FIRST is where the unbroken signal began.
KIND, INDEX, KNOWN_AT, FIRST, POLARITY = range(5)
# An END row says that the last pulse has no successor: a gap, a pause or the end of the input.
UPSTROKE, END = 0.0, 1.0

WORKING_HZ = 100.0  # Faster input is averaged down to between this and twice this.
LEARN_S = 2.5  # Holds a whole pulse at 27 bpm. Its pulses are reported late, not lost.
HOLD_S = 0.16  # A candidate waits this long for a steeper one. Under one beat at 250 bpm.
LONGEST_HOLD_S = 0.3  # while the signal still rises
WEAK = 0.55  # of the usual slope. Under it may be a dicrotic wave or a rising diastole.
LONGEST_PULSE_S = 2.6
REVIEW_S = 2.0  # how often the polarity and the period are checked


class _State:
    count: int  # input samples
    first: int  # where the unbroken signal began
    origin: float  # its first value, taken off so that a large offset costs no precision
    total: float  # of the input samples that make the next working sample
    summed: int
    written: int  # working samples since the signal began; -1 in a gap
    judged: int  # how many of those have been judged; 0 while learning
    due: float  # when a wait ends
    sign: float  # 0 until the first pulses
    held_at: float
    held: float
    last_at: float
    last: float
    strong_at: float  # the last upstroke that was not both weak and early
    large: float  # the last that was far above the level
    large_until: float
    open: bool
    level: float
    period_s: float
    found: int
    step: int
    rate: float
    delay: float
    stated: bool


@kernel
def _emit(s: _State, rows: Floats, kind: float, at: float) -> None:
    row = rows[s.found]
    row[KIND], row[INDEX] = kind, s.first + at * s.step - s.delay
    row[KNOWN_AT], row[FIRST], row[POLARITY] = s.count, s.first, s.sign
    s.found += 1
    s.open = kind == UPSTROKE


@kernel
def _accept(s: _State, rows: Floats) -> None:
    period, level = s.period_s, s.level
    interval = (s.held_at - s.last_at) / s.rate
    # A second wave of the same pulse must not set the level and period, or it would stay a beat.
    if s.last == 0 or s.held > WEAK * level or interval > 0.8 * period:
        longer = (s.held_at - s.strong_at) / s.rate
        if interval * longer < period * period:
            interval = longer
        if s.last > 0:
            s.period_s += 0.25 * (
                min(interval, min(1.5 * period, upright.LONGEST_PERIOD_S)) - period
            )
        # One artefact may not lift the level by much, or the pulses after it would be missed.
        s.level += 0.25 * (min(s.held, 2.5 * level) - level)
        if s.held > 6 * level:  # Two alike are no artefact: the pulse has come, or grown.
            if s.held_at < s.large_until and 0.7 < s.held / s.large < 1.4:
                s.level = s.held
            s.large, s.large_until = s.held, s.held_at + LONGEST_PULSE_S * s.rate
        s.strong_at = s.held_at
    s.last_at, s.last, s.held = s.held_at, s.held, 0.0
    s.due = s.last_at + LONGEST_PULSE_S * s.rate
    _emit(s, rows, UPSTROKE, s.last_at)


@kernel
def _threshold(s: _State, since_s: float) -> float:
    """High while a dicrotic wave may come, low when a beat is due, and lower when overdue."""
    period, level = s.period_s, s.level
    last = min(s.last, 2.0 * level)
    if last > 0 and since_s < min(0.45, 0.55 * period):
        return (0.95 if since_s < 0.42 * period else 0.78) * last
    if last > 0 and since_s < min(0.48, max(0.75 * period, 0.42)):
        return 0.62 * last
    if last > 0 and since_s < 0.6 * period:
        return 0.45 * max(level, last)
    if since_s < 0.85 * period:
        return 0.27 * max(level, last)
    return level * (0.27 if since_s < 1.6 * period else 0.15)


@kernel
def _peak(s: _State, x: Floats, at: int) -> tuple[float, float]:
    """The place and height of a peak of the slope at `at`; the height is 0 without one."""
    mask, sign = len(x) - 1, s.sign
    before = sign * (x[(at - 1) & mask] - x[(at - 2) & mask])
    here = sign * (x[at & mask] - x[(at - 1) & mask])
    after = sign * (x[(at + 1) & mask] - x[at & mask])
    if not before < here >= after:
        return 0.0, 0.0
    shift = 0.5 * (before - after) / (before - 2 * here + after)
    # Over whole periods the pulse adds nothing to the slope, and the drift is left.
    span = int(math.ceil(0.65 / s.period_s) * s.period_s * s.rate)
    start = max(at - span, 0)
    drift = sign * (x[min(start + span, s.written - 1) & mask] - x[start & mask]) / span
    drift = min(max(drift, -0.5 * s.level), 0.5 * s.level)
    return at + shift, here - 0.25 * (before - after) * shift - drift


@kernel
def _learn(s: _State, x: Floats, start: int, least: float) -> None:
    """Take the level from the signal since `start`, which is then judged (again)."""
    mask, end = len(x) - 1, s.written
    drift, level = (x[(end - 1) & mask] - x[start & mask]) / (end - start), least
    for at in range(start + 1, end):
        level = max(level, s.sign * (x[at & mask] - x[(at - 1) & mask] - drift))
    s.level, s.last, s.held = 0.9 * level, 0.0, 0.0
    s.judged, s.last_at, s.strong_at = start + 2, start, start
    s.due = end + 0.5 * s.rate


@kernel
def _judge(s: _State, x: Floats, rows: Floats) -> None:
    """Look at each slope that has both its neighbours."""
    mask, rate = len(x) - 1, s.rate
    while s.judged < s.written - 1:
        at = s.judged
        s.judged += 1
        if at >= s.due and s.held > 0:
            # After a high-pass, diastole may rise straight into the upstroke.
            rising = s.sign * (x[at & mask] - x[(at - 1) & mask]) > 0
            if not (rising and at - s.held_at < min(LONGEST_HOLD_S, 0.55 * s.period_s) * rate):
                _accept(s, rows)
        elif at >= s.due and s.last > 0:
            # No pulse for too long: the gain may have dropped, or an artefact raised the level.
            _learn(s, x, int(s.last_at + 0.6 * rate), 0.05 * s.level)
            s.due = at + 1
            continue
        elif at >= s.due:
            if s.open:
                _emit(s, rows, END, float(at))
            if at - s.last_at > (LONGEST_PULSE_S - 0.2) * rate:
                _learn(s, x, at - int(2.0 * rate), 0.05 * s.level)
                continue
        place, height = _peak(s, x, at)
        since_s = (at - s.last_at) / rate
        if s.held > 0:
            # Only a plainly steeper rise shows that a weak one was no beat.
            bar = s.held * (1.0 if at - s.held_at < HOLD_S * rate else 1.25)
        else:
            bar = _threshold(s, since_s)
        if height > bar:
            hold_s = HOLD_S
            if height < WEAK * s.level:
                hold_s = max(HOLD_S, min(0.55 * s.period_s, 0.6))
            s.held_at, s.held, s.due = place, height, place + hold_s * rate


@kernel
def _review(s: _State, x: Floats, work: Floats, rows: Floats, may_wait: bool) -> None:
    """Check the period and the polarity against the last few seconds. Starts the judging."""
    mask, end, step = len(x) - 1, s.written, s.rate / upright.GRID_HZ
    n = min(work.shape[1], int((end - 2) / step))
    for i in range(n):
        at = end - 2 - (n - 1 - i) * step
        k = int(at)
        between = x[k & mask] + (at - k) * (x[(k + 1) & mask] - x[k & mask])
        work[upright.WINDOW, i] = s.origin + between
    likeness, period_s = upright.repetition(work, n)
    if likeness > 0.8 and not 0.7 < period_s / s.period_s < 1.4:
        s.period_s = period_s
    sign = s.sign if s.stated else upright.weigh(work, n, likeness, period_s, s.sign)
    if s.judged == 0 and likeness < 0.85 and may_wait:
        return  # A slow pulse, or none yet: the level would be that of the noise.
    if s.judged > 0 and sign == s.sign:
        return
    if s.open:
        _emit(s, rows, END, end - 1.0)
    s.sign = sign
    if s.judged == 0:
        _learn(s, x, 0, 0.0)
    else:
        _learn(s, x, end - int(LEARN_S * s.rate), 0.0)
        s.judged, s.last_at = end - 1, end - 1.0
        s.due = end + LONGEST_PULSE_S * s.rate


@kernel
def _detect(
    state: Boxed,
    sos: Floats,
    memory: Floats,
    x: Floats,
    work: Floats,
    rows: Floats,
    samples: Floats,
) -> tuple[int, int]:
    """Gives the number of rows that it filled, and `UpstrokeDetector.quiet`."""
    s: _State = state[0]
    s.found = 0
    mask, learnt, every = len(x) - 1, int(LEARN_S * s.rate), int(REVIEW_S * s.rate)
    for value in samples:
        s.count += 1
        ended = not math.isfinite(value)
        if ended:
            if s.written < 0:
                continue
            review = s.judged == 0 and s.written > 1.2 * s.rate
        else:
            if s.written < 0:
                s.first, s.origin, s.period_s = s.count - 1, value, 0.8
                s.written, s.summed, s.total, s.large_until = 0, 0, 0.0, 0.0
            s.total += value - s.origin
            s.summed += 1
            if s.summed < s.step:
                continue
            at = s.written
            if at == 0:
                sos_settle(sos, memory, s.total / s.step)
            x[at & mask] = sos_step(sos, memory, s.total / s.step)
            s.written, s.total, s.summed = at + 1, 0.0, 0
            review = at >= learnt and (at - learnt) % every == 0
        if review:
            _review(s, x, work, rows, not ended and s.written < learnt + every)
        if s.judged > 0:
            _judge(s, x, rows)
        if ended:  # Report what is still undecided.
            if s.held > 0:
                _accept(s, rows)
            if s.open:
                _emit(s, rows, END, (s.count - 2 - s.first + s.delay) / s.step)
            s.written, s.judged = -1, 0
    wait = min(s.due - s.written, HOLD_S * s.rate - 3) if s.judged > 0 else 0.0
    return s.found, int(wait) * s.step


class UpstrokeDetector:
    """For 15 to 2000 Hz and 27 to 250 bpm. A non-finite sample is a gap.

    A stated `polarity` (1 upright, -1 upside down) is final; otherwise it is found.
    """

    def __init__(self, fs: float, *, polarity: int | None = None) -> None:
        self.quiet = 0  # samples after the latest in which no upstroke can be decided
        step = max(1, int(fs / WORKING_HZ))
        rate = fs / step
        sos = pulse_filter(rate)
        # The delay of the frequencies that make up an upstroke. The cutter refines the time.
        delay = delay_in_samples(sos, 4.0, rate) * step + 0.5
        self._state = new_state(_State, written=-1, step=step, rate=rate, delay=delay)
        self._state["sign"], self._state["stated"] = polarity or 0, polarity is not None
        ring = new_ring((LONGEST_PULSE_S + upright.LONGEST_PERIOD_S + 1) * rate)
        self._parts = self._state, sos, np.zeros((len(sos), 2)), ring, upright.new_workspace()
        self._samples_per_row = max(1, int(0.5 * HOLD_S * fs))
        self._rows = np.empty((64, 5))

    @property
    def polarity(self) -> int:
        return int(self._state["sign"][0]) or 1

    def update(self, samples: Floats) -> list[list[float]]:
        if (room := 32 + len(samples) // self._samples_per_row) > len(self._rows):
            self._rows = np.empty((room, 5))
        found, self.quiet = _detect(*self._parts, self._rows, samples)
        return self._rows[:found].tolist() if found else []
