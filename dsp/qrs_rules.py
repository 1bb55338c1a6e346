"""Decides which peaks of the QRS detector's envelope are heartbeats.

Each is judged against the recent beats, the noise between them and the rhythm. A beat that is
overdue is searched for among those passed over.
"""

import math

import numpy as np

from dsp.complexes import r_peak, size_and_sharpness, t_peak, upward_vote
from dsp.jit import Floats, kernel
from dsp.qrs_shapes import compare, is_t_wave, look_at, resemblance, stands_alone
from dsp.qrs_state import (
    ENVELOPE,
    HEIGHTS,
    HISTORY,
    INTERVALS,
    NEAR,
    RAW,
    SCRATCH,
    USUAL,
    State,
)

# Columns of a result row. INDEX is a sample number, and KNOWN_AT how many samples had come when
# the row was decided. EXTRA is an R peak's correlation with the usual beat, or a T peak's R.
KIND, INDEX, KNOWN_AT, AMPLITUDE, EXTRA = range(5)
R_PEAK, T_PEAK = 0.0, 1.0

REFRACTORY_S = 0.2
# A candidate waits for a larger one: briefly if it is plainly a beat, longer if in doubt.
SURE_HOLD_S, DOUBT_HOLD_S = 0.1, 0.26
SURE_AFTER = 0.8  # of the usual interval
LEAST_APART_S = 0.9 * REFRACTORY_S  # for two candidates that are both beats
LONGEST_INTERVAL_S = 3.0


@kernel
def _emit(s: State, rows: Floats, kind: float, at: float, height: float, extra: float) -> None:
    row = rows[s.found]
    row[KIND], row[INDEX], row[KNOWN_AT] = kind, _input_index(s, at), s.count
    row[AMPLITUDE], row[EXTRA] = height, extra
    s.found += 1


@kernel
def _input_index(s: State, at: float) -> float:
    return s.first + at * s.step + (s.step - 1) / 2


@kernel
def _ranked(values: Floats, rank: int) -> float:
    """The `rank`th smallest of the first HISTORY values."""
    found = math.inf
    for i in range(HISTORY):
        below = 0
        for j in range(HISTORY):
            below += values[j] <= values[i]
        if below > rank:
            found = min(found, values[i])
    return found


@kernel
def _t_wave_ends(s: State) -> float:
    return s.r + min(min(0.5 * math.sqrt(s.period_s), 0.68 * s.period_s), 0.6) * s.rate


@kernel
def _report_t_wave(s: State, work: Floats, rows: Floats, latest: float) -> None:
    stop = min(_t_wave_ends(s), latest)
    if stop - s.r > 0.2 * s.rate:
        at, height = t_peak(work[RAW], s.rate, s.r, stop, s.written, work[SCRATCH])
        if math.isfinite(at):
            _emit(s, rows, T_PEAK, at, s.sign * height, _input_index(s, s.r))
    s.r = np.nan


@kernel
def _accept(s: State, work: Floats, rows: Floats, at: float, height: float) -> None:
    heights, slot, interval_s = work[HEIGHTS], s.beats % HISTORY, (at - s.last_at) / s.rate
    if s.last > 0 and interval_s < LONGEST_INTERVAL_S:
        work[INTERVALS, slot] = interval_s
    if interval_s < 0.33 and height > 2 * s.last:  # The one before was this beat's P wave.
        heights[(slot + HISTORY - 1) % HISTORY] = height
    heights[slot] = height
    # Low in the ranks, so that large ectopic beats do not hide the normal ones between them.
    s.level, s.median = _ranked(heights, 2), _ranked(heights, 4)
    s.period_s = _ranked(work[INTERVALS], 4)
    s.beats += 1
    s.last_at, s.last, s.held, s.spare = at, height, 0.0, 0.0

    x, centre = work[NEAR], look_at(s, work, at)
    start = round(at - s.delay) - centre
    s.swing, s.sharpness = size_and_sharpness(x, s.rate, centre)
    s.vote += 0.08 * (upward_vote(x, s.rate, centre) - s.vote)
    if s.vote * s.sign < -0.3:  # Hopping between R and S would move every arrival time.
        s.sign = -s.sign
    r, amplitude = r_peak(x, s.rate, centre, s.sign)
    if 1 <= start + r <= s.written - 2:
        correlation = compare(s, work, x, r)
        s.sharpness *= correlation >= 0.7 or s.beats < HISTORY
        _report_t_wave(s, work, rows, start + r - 0.12 * s.rate)
        s.r = start + r
        _emit(s, rows, R_PEAK, s.r, amplitude, correlation)


@kernel
def _t_wave_reach_s(s: State) -> float:
    return min(0.36 * max(1.0, math.sqrt(s.period_s / 0.7)), max(0.85 * s.period_s, 0.3))


@kernel
def _threshold(s: State, since_s: float) -> float:
    noise = min(s.noise, s.level)
    usual = noise + 0.3 * (s.level - noise)
    if s.last > 0 and since_s < _t_wave_reach_s(s):
        return max(max(0.55 * min(s.last, 2.5 * s.level), 0.6 * s.level), 2.5 * noise)
    if s.last > 0 and since_s < 0.75 * s.period_s:
        return max(usual, min(2.6 * noise, 0.85 * s.level))  # Early, so noise is likelier.
    return usual


@kernel
def _consider(s: State, work: Floats, rows: Floats, at: float, height: float) -> None:
    apart = s.held > 0.5 * s.median and at - s.held_at > LEAST_APART_S * s.rate
    if apart and height > 0.7 * s.held and stands_alone(s, work, at, height):
        _accept(s, work, rows, s.held_at, s.held)
    since_s = (at - s.last_at) / s.rate
    if s.last > 0 and since_s < REFRACTORY_S:
        if height > s.last:  # That was its P wave. The level must not settle on those.
            s.last = work[HEIGHTS, (s.beats - 1) % HISTORY] = height
        return
    if s.held > 0:
        if height <= s.held:
            return
    elif height <= _threshold(s, since_s):
        if s.last == 0 or since_s > min(max(0.36, 0.5 * s.period_s), 0.7 * s.period_s):
            s.noise += 0.06 * (height - s.noise)
            if height > s.spare:
                s.spare_at, s.spare = at, height
        return
    close = s.last > 0 and since_s < _t_wave_reach_s(s)
    if close and is_t_wave(s, work, at, s.swing, s.sharpness):
        return
    sure = height > 0.65 * s.median and since_s > SURE_AFTER * s.period_s
    s.held_at, s.held, s.hold_s = at, height, SURE_HOLD_S if sure else DOUBT_HOLD_S


@kernel
def _settle(s: State, work: Floats, rows: Floats) -> None:
    """No larger candidate came. An early, odd one that is small or among noise is set aside:
    if it was a beat, a pause will follow and the search will find it."""
    early = s.last > 0 and s.held_at - s.last_at < 0.9 * s.period_s * s.rate
    weak = s.held < max(0.5 * s.median, 4.0 * s.noise)
    usual = resemblance(s, work, s.held_at, USUAL)
    if s.hold_s == SURE_HOLD_S and usual < 0.7:
        s.hold_s = DOUBT_HOLD_S  # It may be a tall P wave.
    elif early and weak and usual < 0.7:
        if s.held > s.spare:
            s.spare_at, s.spare = s.held_at, s.held
        s.noise += 0.06 * (min(s.held, s.level) - s.noise)
        s.held = 0.0
    else:
        _accept(s, work, rows, s.held_at, s.held)


@kernel
def _spare_is_a_beat(s: State, work: Floats) -> bool:
    if s.spare > 0.2 * s.level and s.spare > 1.6 * min(s.noise, s.level):
        return True
    return s.spare > 0.04 * s.level and resemblance(s, work, s.spare_at, USUAL) > 0.85


@kernel
def judge(s: State, work: Floats, rows: Floats) -> None:
    """Look at each envelope sample that has both its neighbours."""
    envelope, rate, mask = work[ENVELOPE], s.rate, work.shape[1] - 1
    for at in range(s.judged, s.written - 1):
        here = envelope[at & mask]
        if at >= s.due:
            s.due = at + 0.1 * rate
            if s.held > 0:
                outgrown = here > s.held and s.hold_s == SURE_HOLD_S
                if at >= s.held_at + s.hold_s * rate and not outgrown:
                    _settle(s, work, rows)
            elif s.spare > 0 and at > s.last_at + 1.45 * s.period_s * rate:
                settled = at > s.spare_at + DOUBT_HOLD_S * rate
                if settled and _spare_is_a_beat(s, work):
                    _accept(s, work, rows, s.spare_at, s.spare)
            if at > _t_wave_ends(s) + 0.1 * rate and s.held == 0:
                _report_t_wave(s, work, rows, np.inf)
            if s.held == 0 and at > s.last_at + LONGEST_INTERVAL_S * rate:
                # The gain has dropped, an artefact has raised the level, or the signal is lost.
                s.learning, s.learn_from, s.due = True, int(s.last_at + 0.6 * rate), 0.0
                return
        if envelope[(at - 1) & mask] < here >= envelope[(at + 1) & mask]:
            _consider(s, work, rows, float(at), here)
        if s.held > 0:
            s.due = min(s.due, s.held_at + s.hold_s * rate)
    s.judged = s.written - 1


@kernel
def least_wait(s: State) -> float:
    """The working samples that must pass before a candidate, held or still to come, is accepted."""
    if s.held > 0:
        return s.held_at + SURE_HOLD_S * s.rate - s.written
    until_sure = max(s.last_at + SURE_AFTER * s.period_s * s.rate - s.written, 0.0)
    return min(until_sure + SURE_HOLD_S * s.rate, LEAST_APART_S * s.rate) - 2


@kernel
def begin(s: State, work: Floats, start: int, top: int, mean: float) -> None:
    """Judge from `start`, by the envelope's `mean` since then and its highest place, `top`."""
    s.level = s.median = 0.75 * work[ENVELOPE, top & (work.shape[1] - 1)]
    s.noise, s.period_s = 0.4 * mean, 0.8
    for i in range(HISTORY):
        work[HEIGHTS, i], work[INTERVALS, i] = s.level, s.period_s
    if s.beats == 0:
        s.vote = 0.3 * upward_vote(work[NEAR], s.rate, look_at(s, work, float(top)))
        s.sign = 1.0 if s.vote >= 0 else -1.0
    s.learning, s.judged, s.last_at, s.r = False, start + 1, start, np.nan
    s.due = s.last = s.held = s.spare = 0.0


@kernel
def finish(s: State, work: Floats, rows: Floats) -> None:
    """The signal has ended: report what is still undecided."""
    last = work[ENVELOPE, (s.written - 1) & (work.shape[1] - 1)]
    if last > 0.7 * s.level:  # A complex at the very end has not yet made its peak.
        _consider(s, work, rows, s.written - 1.0, last)
    if s.held > 0:
        _accept(s, work, rows, s.held_at, s.held)
    if _t_wave_ends(s) < s.written:
        _report_t_wave(s, work, rows, np.inf)
