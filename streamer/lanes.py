"""One channel's front end: samples in, findings out, each stamped with when it became known."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from dsp import qrs
from dsp.cutter import LONGEST_CHUNK_S, Cut, PulseCutter
from dsp.jit import Floats
from dsp.screen import FLAT, FLAT_S, MISSING, SIGNAL, Screen
from streamer.timeline import Timeline

# Times that fall back by less than this are samples sent twice. Times that fall back by more, and
# go on from there for REWIND_S, are a clock that was reset.
OVERLAP_S = 5.0
REWIND_S = 2.0
SLACK_S = 1e-6  # for rounding in sums of times


class Complex(NamedTuple):
    t: float
    amplitude: float
    correlation: float


class TWave(NamedTuple):
    t: float
    amplitude: float
    r: float


class TimedCut(NamedTuple):
    on: float
    off: float
    cut: Cut


class Condition(NamedTuple):
    """The channel's signal began or ended."""

    t: float
    state: str
    detail: str = ""


class Remark(NamedTuple):
    """Worth telling, but no change in the signal."""

    t: float
    state: str
    detail: str


class Clock(NamedTuple):
    name: str


Finding: TypeAlias = Complex | TWave | TimedCut | Condition | Remark | Clock
Report: TypeAlias = Callable[[float, str, Finding], None]

_CONDITIONS = {
    SIGNAL: ("warming_up", ""),
    MISSING: ("no_signal", "samples are missing"),
    FLAT: ("flat", "the signal is a flat line; check that the sensor is on the skin"),
}


class Lane:
    """Times here are the input's; `delay_s` comes off them on the way out."""

    def __init__(
        self, channel: str, fs: float, start: float, delay_s: float, report: Report
    ) -> None:
        self.channel = channel
        self.fs = fs  # the rate that the filters were designed for
        self.delay_s = delay_s
        self.timeline = Timeline(fs, start)
        self.clock: str | None = None
        self._report = report
        self._screen = Screen(fs)
        self._longest = int(LONGEST_CHUNK_S * fs)
        self._overlapping = False
        self._rewound_s = 0.0
        self._cutter = None if channel == "ecg" else PulseCutter(fs, upright=channel == "abp")
        self._qrs = qrs.QrsDetector(fs) if channel == "ecg" else None
        self.tell(Condition(start - delay_s, "warming_up"))

    @property
    def end(self) -> float:
        return self.timeline.end - self.delay_s

    @property
    def polarity(self) -> int:
        return self._cutter.detector.polarity if self._cutter else 1

    def tell(self, finding: Finding) -> None:
        """Report something that only the next chunk brought to light."""
        self._report(self.end + 2 * SLACK_S, self.channel, finding)

    def has_rewound(self, t0: float, duration_s: float) -> bool:
        """Whether a chunk at `t0` shows that time has gone back for good."""
        far = t0 < self.timeline.end - OVERLAP_S and t0 + duration_s <= self.timeline.end
        self._rewound_s = self._rewound_s + duration_s if far else 0.0
        return self._rewound_s >= REWIND_S

    def place(self, samples: Floats, t0: float, fs: float) -> Floats:
        """Line the next samples up with `t0`. Gives those that are new."""
        step = t0 - self.timeline.end
        overlapping = step < -self.timeline.tolerance_s
        if overlapping and not self._overlapping:
            detail = f"samples came {-step:.3g} s behind those before, and were left out"
            self.tell(Remark(self.end, "overlap", detail))
        self._overlapping = overlapping
        if overlapping:
            repeated = round(-step * fs)
            if repeated >= len(samples):
                return samples[:0]
            samples, t0 = samples[repeated:], t0 + repeated / fs
        elif step > self.timeline.tolerance_s:
            self.interrupt(Condition(self.end, "gap", f"no samples came for {step:.3g} s"))
            self.timeline.skip(self.timeline.end, t0)
            self._report(
                t0 - self.delay_s, self.channel, Condition(t0 - self.delay_s, "warming_up")
            )
        self.timeline.place(t0, fs)
        return samples

    def feed(self, samples: Floats) -> None:
        """Take samples that continue the last. They are changed in place."""
        if len(samples) > self._longest:
            for start in range(0, len(samples), self._longest):
                self.feed(samples[start : start + self._longest])
            return
        count = self.timeline.count
        changes = self._screen.update(samples)
        self._detect(samples)
        for position, condition in changes:
            t = self._time(count + position) - (FLAT_S if condition == FLAT else 0.0)
            finding = Condition(t, *_CONDITIONS[int(condition)])
            self._report(self._time(count + position + 1), self.channel, finding)

    def interrupt(self, why: Condition | None) -> None:
        """The signal ends here: close the open beat."""
        end = self.timeline.end
        self._screen.interrupt()
        self._detect(np.array([np.nan]))
        if why:
            self.tell(why)
        self.timeline.place(end, self.timeline.fs)  # That NaN took no time.

    def _time(self, index: float) -> float:
        return self.timeline.time_of(index) - self.delay_s

    def _detect(self, samples: Floats) -> None:
        self.timeline.advance(len(samples))
        if self._cutter:
            for cut in self._cutter.update(samples):
                timed = TimedCut(self._time(cut.on), self._time(cut.off), cut)
                self._report(self._time(cut.known_at), self.channel, timed)
        elif self._qrs:
            for row in self._qrs.update(samples):
                t, amplitude, extra = self._time(row[qrs.INDEX]), row[qrs.AMPLITUDE], row[qrs.EXTRA]
                finding: Finding = Complex(t, amplitude, extra)
                if row[qrs.KIND]:
                    finding = TWave(t, amplitude, self._time(extra))
                self._report(self._time(row[qrs.KNOWN_AT]), self.channel, finding)
