"""One channel's recent beats: heart rate and RMSSD, or the quality rule that they fail.

The rules are those of Orphanidou et al., IEEE JBHI 2015;19:832, over 10 s.
"""

from bisect import bisect_right
from itertools import pairwise
from math import isnan, nan
from operator import attrgetter
from statistics import median

from msgspec import Struct

from streamer.monitor.early_beats import Heartbeat, rmssd_ms

WINDOW_S = 10.0
# After a disturbance this much clean signal will do, so that we recover within 10 s.
RECOVERY_S = 6.0
LEAST_S = 3.5
LONGEST_PAUSE_S = 3.0
LARGEST_RATIO = 2.2
USUAL_BPM = (40.0, 180.0)
# Outside the usual range a clean signal still gives a rate, and the rule is still reported.
FASTEST_BPM = 260.0
# The median change between intervals, as a share of the interval. Breathing stays below this.
IRREGULAR = 0.12
RMSSD_S = 30.0
DISTURBED = "noise or movement: the beats do not resemble each other"
_TIME = attrgetter("t")


class Likeness(Struct, frozen=True, gc=False):
    """What a kind of channel's beats are held to. The first two are correlations."""

    least: float
    clean: float
    sees_every_beat: bool  # An early beat always has a QRS complex, but may give no pulse.
    slowest_bpm: float  # A slower wave is likelier to be breathing, though not if it is a QRS.


class Quality(Struct, frozen=True, gc=False):
    hr_bpm: float | None
    score: float  # the mean correlation with the average beat
    reason: str | None  # the rule that failed; a rate may stand in spite of it
    warming_up: bool = False
    irregular: bool = False  # whether the reason is the rhythm itself


class Rhythm:
    def __init__(self, likeness: Likeness) -> None:
        self._likeness = likeness
        self._beats: list[Heartbeat] = []

    def add(self, beat: Heartbeat) -> None:
        self._beats.append(beat)
        while self._beats[0].t < beat.t - RMSSD_S - LONGEST_PAUSE_S:
            del self._beats[0]

    def discard_after(self, t: float) -> None:
        del self._beats[self._first_after(t) :]

    def judge(self, t: float, unbroken_s: float) -> Quality:
        """The window that ends at `t`, when the signal has been there for `unbroken_s`."""
        quality = self._judge(self._since(t - WINDOW_S), t, unbroken_s)
        if quality.hr_bpm is None and not quality.warming_up:
            recent = [beat for beat in self._since(t - RECOVERY_S) if not isnan(beat.interval_s)]
            if self._clean(recent):
                recovered = self._judge(recent, t, unbroken_s)
                return quality if recovered.hr_bpm is None else recovered
        return quality

    def typical_interval_s(self, t: float) -> float:
        intervals = [b.interval_s for b in self._since(t - WINDOW_S) if not isnan(b.interval_s)]
        return median(intervals) if intervals else nan

    def has_early_beat(self, t: float) -> bool:
        return any(beat.early for beat in self._since(t - WINDOW_S - LONGEST_PAUSE_S))

    def rmssd_ms(self, t: float) -> float | str:
        """Over the last 30 s, between normal beats; or why there is none."""
        return rmssd_ms(self._beats[max(self._first_after(t - RMSSD_S) - 1, 0) :])

    def _first_after(self, t: float) -> int:
        return bisect_right(self._beats, t, key=_TIME)

    def _since(self, start: float) -> list[Heartbeat]:
        return self._beats[self._first_after(start) :]

    def _clean(self, beats: list[Heartbeat]) -> bool:
        intervals = [beat.interval_s for beat in beats]
        return (
            len(beats) >= 3
            and max(intervals) < 1.35 * min(intervals)
            and min(beat.correlation for beat in beats) >= self._likeness.clean
        )

    def _judge(self, beats: list[Heartbeat], t: float, unbroken_s: float) -> Quality:
        timed = [beat for beat in beats if not isnan(beat.interval_s)]
        intervals = [beat.interval_s for beat in timed]
        score = max(0.0, sum([beat.correlation for beat in timed]) / len(timed)) if timed else 0.0
        if len(intervals) < 3 or sum(intervals) < LEAST_S:
            if unbroken_s < WINDOW_S:
                return Quality(None, score, "warming up; this takes 5 to 10 s", warming_up=True)
            few = "too few heartbeats were found" if beats else "no heartbeat was found"
            return Quality(None, score, f"{few} in the last 10 s")

        likeness = self._likeness
        if score < likeness.least:
            return Quality(None, score, DISTURBED)
        if max(t - beats[-1].t, *intervals) > LONGEST_PAUSE_S:
            return Quality(None, score, "no heartbeat was found for over 3 s")
        # Where the window opens on a disturbance, its last false beat spoils two intervals.
        odd = timed[0].correlation < likeness.least and len(timed) >= 6
        counted = intervals[2:] if odd else intervals
        rate = 60 * len(counted) / sum(counted)

        def irregular(hr_bpm: float | None, rule: str) -> Quality:
            """Uneven intervals are put down to the heart only where the beats are sound."""
            if 4 * sum([beat.disturbed for beat in timed]) > len(timed):
                return Quality(None, score, DISTURBED)
            return Quality(hr_bpm, score, f"irregular rhythm: {rule}", irregular=True)

        if max(intervals) >= LARGEST_RATIO * min(intervals):
            # In a clean ECG these are early beats, and count. A pulse may be missing instead.
            counts = (
                likeness.sees_every_beat
                and median([beat.correlation for beat in timed]) >= likeness.clean
                and max(intervals) < 1.9 * median(intervals)
            )
            if not likeness.sees_every_beat and any(beat.disturbed for beat in timed):
                return Quality(None, score, "noise, movement or an early beat upset the pulse")
            rule = "the longest interval is over 2.2 times the shortest"
            return irregular(rate if counts else None, rule)
        if not USUAL_BPM[0] <= rate <= USUAL_BPM[1]:
            pace = "too slow" if rate < USUAL_BPM[0] else "too fast"
            reason = f"{pace}: the rate of about {rate:.0f} bpm is outside 40 to 180"
            sure = likeness.slowest_bpm <= rate <= FASTEST_BPM and self._clean(timed[1:])
            return Quality(rate if sure else None, score, reason)
        if 2 * sum([beat.clipped for beat in timed]) > len(timed):
            return Quality(rate, score, "the signal is clipping; lower the gain")
        if median([abs(b - a) for a, b in pairwise(intervals)]) > IRREGULAR * 60 / rate:
            return irregular(rate, "the interval changes at every beat")
        return Quality(rate, score, None)
