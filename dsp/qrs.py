"""The causal QRS detector.

Candidates are peaks of the band-passed slope's envelope, so they have no polarity and a tall T wave
is small. Each is judged against the recent beats, the noise between them and the rhythm; a beat
that is overdue is searched for among those passed over.
"""

import numpy as np

from dsp.complexes import (
    TEMPLATE_SIZE,
    likeness,
    mains_free_taps,
    outline,
    r_peak,
    smoothed,
    t_peak,
    upward_vote,
)
from dsp.filters import delay_in_samples, qrs_filter, sos_settle, sos_step
from dsp.jit import Floats, kernel
from dsp.ring import new_ring

# Columns of a result row. INDEX is a sample number, and KNOWN_AT how many samples had come when
# the row was decided. EXTRA is an R peak's correlation with the usual beat, or a T peak's R.
KIND, INDEX, KNOWN_AT, AMPLITUDE, EXTRA = range(5)
R_PEAK, T_PEAK = 0.0, 1.0

WORKING_HZ = 200.0  # Faster input is averaged down to between this and twice this.
ENVELOPE_S = 0.09
LEARN_S = 2.2  # Holds a beat at 30 bpm. Its beats are reported late, not lost.
REFRACTORY_S = 0.2
# A candidate waits for a larger one: briefly if it is plainly a beat, longer if in doubt.
SURE_HOLD_S, DOUBT_HOLD_S = 0.11, 0.26
SEARCH_BACK_S = 3.0
HISTORY = 8

(
    _COUNT,  # input samples
    _FIRST,
    _ORIGIN,  # the first value, taken off so that a large offset costs no precision
    _SUM,
    _SUMMED,
    _FILTERED,
    _ENERGY,
    _WRITTEN,  # working samples since the signal began; -1 in a gap
    _JUDGED,  # how many of those have been judged; 0 while learning
    _DUE,  # when a wait ends, so that the samples until then need no look
    _HELD_AT,
    _HELD,
    _HOLD_S,
    _LAST_AT,
    _LAST,
    _SPARE_AT,  # the best candidate passed over since the last beat
    _SPARE,
    _LEVEL,
    _NOISE,
    _PERIOD,
    _BEATS,
    _VOTE,
    _SIGN,
    _R,  # the R peak whose T wave is awaited
    _FOUND,
    _STEP,
    _RATE,
    _DELAY,
) = range(28)
_RAW, _SQUARES, _ENVELOPE = range(3)
_HEIGHTS, _INTERVALS, _USUAL, _OTHER, _SHAPE = range(5)


@kernel
def _emit(s: Floats, rows: Floats, kind: float, at: float, height: float, extra: float) -> None:
    row = rows[int(s[_FOUND])]
    row[KIND], row[INDEX], row[KNOWN_AT] = kind, _input_index(s, at), s[_COUNT]
    row[AMPLITUDE], row[EXTRA] = height, extra
    s[_FOUND] += 1


@kernel
def _input_index(s: Floats, at: float) -> float:
    return s[_FIRST] + at * s[_STEP] + (s[_STEP] - 1) / 2


@kernel
def _ranked(values: Floats, rank: int) -> float:
    """The `rank`th smallest of the first HISTORY values."""
    for i in range(HISTORY):
        below = 0
        for j in range(HISTORY):
            below += values[j] < values[i] or (values[j] == values[i] and j < i)
        if below == rank:
            return values[i]
    return values[0]


@kernel
def _around(s: Floats, rings: Floats, taps: Floats, at: float) -> tuple[Floats, int, int]:
    """The raw signal about a candidate, where that begins, and the candidate's place in it."""
    centre, before = round(at - s[_DELAY]), int(0.36 * s[_RATE])
    stop, end = centre + int(0.24 * s[_RATE]), int(s[_WRITTEN])
    return smoothed(rings[_RAW], taps, centre - before, stop, 0, end), centre - before, before


@kernel
def _t_wave_ends(s: Floats) -> float:
    return s[_R] + min(0.5 * np.sqrt(s[_PERIOD]), 0.68 * s[_PERIOD], 0.6) * s[_RATE]


@kernel
def _report_t_wave(s: Floats, rings: Floats, rows: Floats, latest: float) -> None:
    stop, end = min(_t_wave_ends(s), latest), int(s[_WRITTEN])
    if stop - s[_R] > 0.2 * s[_RATE]:
        at, height = t_peak(rings[_RAW], s[_RATE], s[_R], stop, 0, end)
        if np.isfinite(at):
            _emit(s, rows, T_PEAK, at, s[_SIGN] * height, _input_index(s, s[_R]))
    s[_R] = np.nan


@kernel
def _accept(
    s: Floats, rings: Floats, taps: Floats, past: Floats, rows: Floats, at: float, height: float
) -> None:
    rate, slot = s[_RATE], int(s[_BEATS]) % HISTORY
    interval_s = (at - s[_LAST_AT]) / rate
    if s[_LAST] > 0 and interval_s < 2.5:
        past[_INTERVALS, slot] = interval_s
    if interval_s > 2.0 and height < 0.2 * s[_LEVEL]:  # The gain has stepped down.
        for i in range(HISTORY):
            past[_HEIGHTS, i] = min(past[_HEIGHTS, i], 2 * height)
        s[_NOISE] = min(s[_NOISE], 0.25 * height)
    if interval_s < 0.33 and height > 2 * s[_LAST]:  # The one before was this beat's P wave.
        past[_HEIGHTS, (slot + HISTORY - 1) % HISTORY] = height
    past[_HEIGHTS, slot] = height
    # Low in the ranks, so that large ectopic beats do not hide the normal ones between them.
    s[_LEVEL], s[_PERIOD] = _ranked(past[_HEIGHTS], 2), _ranked(past[_INTERVALS], 4)
    s[_BEATS] += 1
    s[_LAST_AT], s[_LAST], s[_HELD], s[_SPARE] = at, height, 0.0, 0.0

    x, start, centre = _around(s, rings, taps, at)
    s[_VOTE] += 0.08 * (upward_vote(x, rate, centre) - s[_VOTE])
    if s[_VOTE] * s[_SIGN] < -0.3:  # Hopping between R and S would move every arrival time.
        s[_SIGN] = -s[_SIGN]
    r, amplitude = r_peak(x, rate, centre, s[_SIGN])
    if start + r < 1 or start + r > s[_WRITTEN] - 2:
        return
    shape = past[_SHAPE]
    outline(x, rate, r, shape)
    usual, other = likeness(past[_USUAL], shape), likeness(past[_OTHER], shape)
    correlation = max(usual, other if other > 0.85 else -1.0) if usual != 0 else 0.7
    # An oscillation resembles itself too, but a fast one never falls quiet and a slow one is blunt.
    envelope, quietest = rings[_ENVELOPE], height
    for i in range(max(int(at - 0.35 * rate), 0), int(at)):
        quietest = min(quietest, envelope[i & (len(envelope) - 1)])
    slope_per_s = height * np.sqrt(rate / ENVELOPE_S)
    if quietest > 0.42 * height or slope_per_s < 0.6 * (x.max() - x.min()):
        correlation = min(correlation, 0.0)
    else:
        # A second template learns the beats that are unlike the first, as in bigeminy.
        for i in range(TEMPLATE_SIZE):
            past[_USUAL, i] += (0.2 if usual > 0.7 or usual == 0 else 0.05) * (
                shape[i] - past[_USUAL, i]
            )
            past[_OTHER, i] += (0.0 if usual > 0.7 else 0.4) * (shape[i] - past[_OTHER, i])
    if np.isfinite(s[_R]):
        _report_t_wave(s, rings, rows, start + r - 0.12 * rate)
    s[_R] = start + r
    _emit(s, rows, R_PEAK, s[_R], amplitude, correlation)


@kernel
def _threshold(s: Floats, since_s: float) -> float:
    level, period = s[_LEVEL], s[_PERIOD]
    noise = min(s[_NOISE], level)
    usual = noise + 0.3 * (level - noise)
    if s[_LAST] == 0:
        return usual
    if since_s < min(0.36 * max(1.0, np.sqrt(period / 0.7)), max(0.85 * period, 0.3)):
        return max(0.55 * min(s[_LAST], 2.5 * level), 0.6 * level, 2.5 * noise)  # a T wave?
    if since_s < 0.75 * period:
        return max(usual, min(2.6 * noise, 0.85 * level))  # Early, so noise is likelier.
    return usual


@kernel
def _consider(
    s: Floats, rings: Floats, taps: Floats, past: Floats, at: float, height: float
) -> None:
    since_s = (at - s[_LAST_AT]) / s[_RATE]
    if s[_LAST] > 0 and since_s < REFRACTORY_S:
        if height > s[_LAST]:  # That was its P wave. The level must not settle on those.
            s[_LAST] = past[_HEIGHTS, int(s[_BEATS] - 1) % HISTORY] = height
        return
    if s[_HELD] > 0:
        if height <= s[_HELD]:
            return
    elif height <= _threshold(s, since_s):
        if s[_LAST] == 0 or since_s > min(max(0.36, 0.5 * s[_PERIOD]), 0.7 * s[_PERIOD]):
            s[_NOISE] += 0.06 * (height - s[_NOISE])
            if height > s[_SPARE]:
                s[_SPARE_AT], s[_SPARE] = at, height
        return
    sure = height > 0.65 * _ranked(past[_HEIGHTS], 4) and since_s > 0.8 * s[_PERIOD]
    s[_HELD_AT], s[_HELD], s[_HOLD_S] = at, height, SURE_HOLD_S if sure else DOUBT_HOLD_S


@kernel
def _search_back(s: Floats, rings: Floats, taps: Floats, past: Floats, now: float) -> bool:
    """Whether the best candidate passed over is a beat after all."""
    if (now - s[_SPARE_AT]) / s[_RATE] > SEARCH_BACK_S:
        s[_SPARE] = 0.0
        return False
    waited_s = (now - s[_LAST_AT]) / s[_RATE]
    # A pause may be real, so only after a long one is the level itself in doubt.
    level = s[_LEVEL] * max(np.exp(-max(waited_s - 2.2, 0.0) / 0.35), 1e-5)
    if s[_SPARE] > 0.2 * level and s[_SPARE] > 1.6 * min(s[_NOISE], level):
        return True
    return s[_SPARE] > 0.04 * level and _resemblance(s, rings, taps, past, s[_SPARE_AT]) > 0.85


@kernel
def _resemblance(s: Floats, rings: Floats, taps: Floats, past: Floats, at: float) -> float:
    x, _, centre = _around(s, rings, taps, at)
    outline(x, s[_RATE], r_peak(x, s[_RATE], centre, s[_SIGN])[0], past[_SHAPE])
    return likeness(past[_USUAL], past[_SHAPE])


@kernel
def _settle(s: Floats, rings: Floats, taps: Floats, past: Floats, rows: Floats) -> None:
    """No larger candidate came. An early, odd one that is small or among noise is set aside:
    if it was a beat, a pause will follow and the search will find it."""
    early = s[_LAST] > 0 and s[_HELD_AT] - s[_LAST_AT] < 0.9 * s[_PERIOD] * s[_RATE]
    weak = s[_HELD] < max(0.5 * _ranked(past[_HEIGHTS], 4), 4.0 * s[_NOISE])
    if early and weak and _resemblance(s, rings, taps, past, s[_HELD_AT]) < 0.7:
        if s[_HELD] > s[_SPARE]:
            s[_SPARE_AT], s[_SPARE] = s[_HELD_AT], s[_HELD]
        s[_NOISE] += 0.06 * (min(s[_HELD], s[_LEVEL]) - s[_NOISE])
        s[_HELD] = 0.0
    else:
        _accept(s, rings, taps, past, rows, s[_HELD_AT], s[_HELD])


@kernel
def _judge(s: Floats, rings: Floats, taps: Floats, past: Floats, rows: Floats) -> None:
    """Look at each envelope sample that has both its neighbours."""
    envelope, rate = rings[_ENVELOPE], s[_RATE]
    mask = len(envelope) - 1
    for at in range(int(s[_JUDGED]), int(s[_WRITTEN]) - 1):
        if at >= s[_DUE]:
            if s[_HELD] > 0:
                outgrown = envelope[at & mask] > s[_HELD] and s[_HOLD_S] == SURE_HOLD_S
                if at >= s[_HELD_AT] + s[_HOLD_S] * rate and not outgrown:
                    _settle(s, rings, taps, past, rows)
            elif s[_SPARE] > 0 and at > s[_LAST_AT] + 1.45 * s[_PERIOD] * rate:
                settled = at > s[_SPARE_AT] + DOUBT_HOLD_S * rate
                if settled and _search_back(s, rings, taps, past, float(at)):
                    _accept(s, rings, taps, past, rows, s[_SPARE_AT], s[_SPARE])
            if at > _t_wave_ends(s) + 0.1 * rate and s[_HELD] == 0:
                _report_t_wave(s, rings, rows, np.inf)
            s[_DUE] = at + 0.1 * rate
        here = envelope[at & mask]
        if envelope[(at - 1) & mask] < here >= envelope[(at + 1) & mask]:
            _consider(s, rings, taps, past, float(at), here)
        if s[_HELD] > 0:
            s[_DUE] = min(s[_DUE], s[_HELD_AT] + s[_HOLD_S] * rate)
    s[_JUDGED] = s[_WRITTEN] - 1


@kernel
def _learn(s: Floats, rings: Floats, taps: Floats, past: Floats) -> None:
    """Take the level and polarity from the signal so far, which is then judged from its start."""
    envelope, written = rings[_ENVELOPE], int(s[_WRITTEN])
    top, mean = 0, 0.0
    for at in range(written):
        mean += envelope[at] / written
        if envelope[at] > envelope[top]:
            top = at
    s[_LEVEL], s[_NOISE], s[_PERIOD] = 0.75 * envelope[top], 0.4 * mean, 0.8
    for i in range(HISTORY):
        past[_HEIGHTS, i], past[_INTERVALS, i] = s[_LEVEL], s[_PERIOD]
    if s[_BEATS] == 0:
        x, _, centre = _around(s, rings, taps, float(top))
        s[_VOTE] = 0.3 * upward_vote(x, s[_RATE], centre)
        s[_SIGN] = 1.0 if s[_VOTE] >= 0 else -1.0
    s[_JUDGED], s[_R] = 1, np.nan
    s[_DUE] = s[_LAST_AT] = s[_LAST] = s[_HELD] = s[_SPARE] = 0.0


@kernel
def _close(s: Floats, rings: Floats, taps: Floats, past: Floats, rows: Floats) -> None:
    """The signal has ended: report what is still undecided."""
    if s[_JUDGED] == 0 and s[_WRITTEN] > s[_RATE]:
        _learn(s, rings, taps, past)
        _judge(s, rings, taps, past, rows)
    if s[_JUDGED] > 0:
        last = rings[_ENVELOPE, int(s[_WRITTEN] - 1) & (rings.shape[1] - 1)]
        if last > 0.7 * s[_LEVEL]:  # A complex at the very end has not yet made its peak.
            _consider(s, rings, taps, past, s[_WRITTEN] - 1, last)
        if s[_HELD] > 0:
            _accept(s, rings, taps, past, rows, s[_HELD_AT], s[_HELD])
        if _t_wave_ends(s) < s[_WRITTEN]:
            _report_t_wave(s, rings, rows, np.inf)
    s[_WRITTEN], s[_JUDGED] = -1, 0


@kernel
def _detect(
    s: Floats,
    sos: Floats,
    memory: Floats,
    rings: Floats,
    taps: Floats,
    past: Floats,
    rows: Floats,
    x: Floats,
) -> int:
    s[_FOUND] = 0
    mask, width = rings.shape[1] - 1, int(ENVELOPE_S * s[_RATE])
    for value in x:
        s[_COUNT] += 1
        if not np.isfinite(value):
            if s[_WRITTEN] >= 0:
                _close(s, rings, taps, past, rows)
            continue
        if s[_WRITTEN] < 0:
            s[_FIRST], s[_ORIGIN] = s[_COUNT] - 1, value
            s[_WRITTEN] = s[_SUM] = s[_SUMMED] = s[_FILTERED] = s[_ENERGY] = 0.0
        s[_SUM] += value - s[_ORIGIN]
        s[_SUMMED] += 1
        if s[_SUMMED] < s[_STEP]:
            continue
        at, sample = int(s[_WRITTEN]), s[_SUM] / s[_STEP]
        if at == 0:
            sos_settle(sos, memory, sample)
        filtered = sos_step(sos, memory, sample)
        square = (filtered - s[_FILTERED]) ** 2
        rings[_RAW, at & mask], rings[_SQUARES, at & mask] = sample, square
        s[_ENERGY] += square - (rings[_SQUARES, (at - width) & mask] if at >= width else 0.0)
        if at & 63 == 63 and at >= width:  # A running sum would keep the rounding of an artefact.
            s[_ENERGY] = 0.0
            for i in range(width):
                s[_ENERGY] += rings[_SQUARES, (at - i) & mask]
        # A little more smoothing leaves one peak on the flat top of a moving sum.
        here = rings[_ENVELOPE, (at - 1) & mask] if at else 0.0
        newest = here + (np.sqrt(max(s[_ENERGY], 0.0)) - here) * (70.0 / s[_RATE])
        rings[_ENVELOPE, at & mask] = newest
        s[_FILTERED], s[_SUM], s[_SUMMED], s[_WRITTEN] = filtered, 0.0, 0.0, at + 1
        if s[_JUDGED] == 0:
            if at < LEARN_S * s[_RATE]:
                continue
            _learn(s, rings, taps, past)
        if rings[_ENVELOPE, (at - 2) & mask] < here >= newest or at - 1 >= s[_DUE]:
            _judge(s, rings, taps, past, rows)
        s[_JUDGED] = at
    return int(s[_FOUND])


class QrsDetector:
    """For 100 to 2000 Hz and either polarity. A non-finite sample is a gap, or the input's end."""

    def __init__(self, fs: float) -> None:
        step = max(1, int(fs / WORKING_HZ))
        rate = fs / step
        sos, state = qrs_filter(rate), np.zeros(_DELAY + 1)
        delay = delay_in_samples(sos, 14.0, rate) + (ENVELOPE_S / 2 + 0.012) * rate
        state[[_WRITTEN, _STEP, _RATE, _DELAY]] = -1, step, rate, delay
        rings = np.zeros((3, len(new_ring((SEARCH_BACK_S + 1.5) * rate))))
        memory, past = np.zeros((len(sos), 2)), np.zeros((5, TEMPLATE_SIZE))
        self._parts = state, sos, memory, rings, mains_free_taps(rate), past
        self._samples_per_row = int(0.4 * REFRACTORY_S * fs)
        self._rows = np.empty((128, 5))

    def update(self, samples: Floats) -> list[list[float]]:
        if (room := 64 + len(samples) // self._samples_per_row) > len(self._rows):
            self._rows = np.empty((room, 5))
        found = _detect(*self._parts, self._rows, samples)
        return self._rows[:found].tolist() if found else []
