"""The causal QRS detector.

Candidates are peaks of the band-passed slope's envelope, so they have no polarity and a tall T wave
is small. This module makes the envelope and waits for heartbeats to show in it; `qrs_rules` judges.
"""

import math

import numpy as np

from dsp.complexes import mains_free_taps
from dsp.filters import delay_in_samples, qrs_filter, sos_settle, sos_step
from dsp.jit import Floats, kernel
from dsp.pacing import JUMP_S, lookahead, remove_spike
from dsp.qrs_rules import (
    AMPLITUDE,
    EXTRA,
    INDEX,
    KIND,
    KNOWN_AT,
    LONGEST_INTERVAL_S,
    R_PEAK,
    REFRACTORY_S,
    T_PEAK,
    begin,
    finish,
    judge,
    least_wait,
)
from dsp.qrs_state import ENVELOPE, ENVELOPE_S, JUMPS, RAW, SQUARES, TAPS, TRAVELS, WORK_ROWS, State
from dsp.ring import new_ring
from dsp.state import Boxed, new_state

__all__ = ["AMPLITUDE", "EXTRA", "INDEX", "KIND", "KNOWN_AT", "R_PEAK", "T_PEAK", "QrsDetector"]

WORKING_HZ = 200.0  # Faster input is averaged down to between this and twice this.
LEARN_S = 2.3  # Holds a beat at 27 bpm. Its beats are reported late, not lost.
RETRY_S = 0.3
RINGING_S = 0.15  # of the filters, as the signal begins
LEAST_KURTOSIS = 6.0  # of the band-passed slope. That of noise is 3.


@kernel
def _repeats(envelope: Floats, start: int, stop: int, mean: float, rate: float) -> bool:
    """Whether the envelope rises and falls evenly, at 100 to 300 a minute."""
    mask = len(envelope) - 1
    for lag in range(int(REFRACTORY_S * rate), int(0.6 * rate)):
        product = squares = count = 0.0
        for at in range(start, stop - lag, 4):
            early, late = envelope[at & mask] - mean, envelope[(at + lag) & mask] - mean
            product, squares, count = (
                product + early * late,
                squares + early * early + late * late,
                count + 2,
            )
        if product > 0.4 * squares and squares > 0.03 * count * mean * mean:
            return True
    return False


@kernel
def _learn(s: State, work: Floats, ended: bool) -> None:
    """Begin to judge if the last few seconds hold heartbeats, and not just noise."""
    envelope, mask = work[ENVELOPE], work.shape[1] - 1
    start = max(s.learn_from, s.written - int((LEARN_S + RETRY_S) * s.rate))
    first = max(start, int(RINGING_S * s.rate))
    n, top, settled = s.written - first, first, 0.0
    mean = second = fourth = 0.0
    for at in range(first, s.written):
        square = work[SQUARES, at & mask]
        mean, second, fourth = (
            mean + envelope[at & mask] / n,
            second + square,
            fourth + square * square,
        )
        if envelope[at & mask] > envelope[top & mask]:
            top = at
        if ended or at < s.written - RETRY_S * s.rate:
            settled = envelope[top & mask]
    s.due = s.written + RETRY_S * s.rate
    if envelope[top & mask] > 1.5 * settled:  # This may be only the first P wave.
        return
    peaked = fourth * n > LEAST_KURTOSIS * second * second
    if peaked or _repeats(envelope, first, s.written, mean, s.rate):
        begin(s, work, start, top, mean)


@kernel
def _extend_envelope(s: State, sos: Floats, memory: Floats, work: Floats) -> None:
    at, mask, width = s.written, work.shape[1] - 1, int(ENVELOPE_S * s.rate)
    if at == 0:
        sos_settle(sos, memory, work[RAW, 0])
    filtered = sos_step(sos, memory, work[RAW, at & mask])
    square = work[SQUARES, at & mask] = (filtered - s.filtered) * (filtered - s.filtered)
    s.energy += square - (work[SQUARES, (at - width) & mask] if at >= width else 0.0)
    if at & 63 == 63 and at >= width:  # A running sum would keep the rounding of an artefact.
        s.energy = 0.0
        for i in range(width):
            s.energy += work[SQUARES, (at - i) & mask]
    # A little more smoothing leaves one peak on the flat top of a moving sum.
    before = work[ENVELOPE, (at - 1) & mask] if at else 0.0
    work[ENVELOPE, at & mask] = before + (math.sqrt(max(s.energy, 0.0)) - before) * 70 / s.rate
    s.filtered, s.written = filtered, at + 1


@kernel
def _detect(
    state: Boxed, sos: Floats, memory: Floats, work: Floats, rows: Floats, x: Floats
) -> tuple[int, int]:
    """Gives the number of rows that it filled, and `QrsDetector.quiet`."""
    s: State = state[0]
    s.found = 0
    envelope, mask = work[ENVELOPE], work.shape[1] - 1
    for value in x:
        s.count += 1
        ended = not math.isfinite(value)
        if not ended:
            if s.taken < 0:
                s.first, s.origin, s.learning, s.due = s.count - 1, value, True, LEARN_S * s.rate
                s.taken = s.written = s.summed = s.learn_from = 0
                s.total = s.jump = s.travel = s.filtered = s.energy = 0.0
                s.previous = value
            change, s.previous = abs(value - s.previous), value
            s.jump, s.travel = max(s.jump, change), s.travel + change
            s.total += value - s.origin
            s.summed += 1
            if s.summed < s.step:
                continue
            work[RAW, s.taken & mask] = s.total / s.step
            work[JUMPS, s.taken & mask] = s.jump * max(JUMP_S * s.rate * s.step, 1.0)
            work[TRAVELS, s.taken & mask] = s.travel
            remove_spike(work[RAW], work[JUMPS], work[TRAVELS], s.taken, s.rate)
            s.taken, s.summed = s.taken + 1, 0
            s.total = s.jump = s.travel = 0.0
        elif s.taken < 0:
            continue
        while s.written < s.taken - (0 if ended else lookahead(s.rate)):
            _extend_envelope(s, sos, memory, work)
        at = s.written - 2
        if s.learning and (s.written > s.learn_from + s.rate if ended else at >= s.due):
            _learn(s, work, ended)
        if not s.learning:
            # Most samples are neither a peak nor the end of a wait, and need no look.
            peak = envelope[(at - 1) & mask] < envelope[at & mask] >= envelope[(at + 1) & mask]
            if peak or at >= s.due or ended:
                judge(s, work, rows)
            s.judged = at + 1
        if ended:
            if not s.learning:
                finish(s, work, rows)
            s.taken = -1
    return s.found, 0 if s.learning or s.taken < 0 else int(least_wait(s)) * s.step


class QrsDetector:
    """For 100 to 2000 Hz, 25 to 280 bpm and either polarity. A non-finite sample is a gap."""

    def __init__(self, fs: float) -> None:
        self.quiet = 0  # samples after the latest in which no beat is decided, but a missed one
        step = max(1, int(fs / WORKING_HZ))
        rate = fs / step
        sos, taps = qrs_filter(rate), mains_free_taps(rate)
        delay = delay_in_samples(sos, 14.0, rate) + (ENVELOPE_S / 2 + 0.012) * rate
        state = new_state(State, taken=-1, step=step, rate=rate, delay=delay, taps=len(taps))
        work = np.zeros((WORK_ROWS, len(new_ring((LONGEST_INTERVAL_S + 1) * rate))))
        work[TAPS, : len(taps)] = taps
        self._parts = state, sos, np.zeros((len(sos), 2)), work
        self._samples_per_row = int(0.4 * REFRACTORY_S * fs)
        self._rows = np.empty((128, 5))

    def update(self, samples: Floats) -> list[list[float]]:
        if (room := 64 + len(samples) // self._samples_per_row) > len(self._rows):
            self._rows = np.empty((room, 5))
        found, self.quiet = _detect(*self._parts, self._rows, samples)
        return self._rows[:found].tolist() if found else []
