"""One channel's front end: it places chunks in time, and runs the channel's detector on them."""

import numpy as np

from devices.source import COLUMNS
from dsp.cutter import LONGEST_CHUNK_S
from dsp.jit import Floats
from streamer.events import Status
from streamer.monitor.detections import SLACK_S, Detection, DetectionQueue, Detector, SignalState
from streamer.monitor.sample_times import SampleTimes

# Times that fall back by less than this are samples sent twice. Times that fall back by more, and
# go on from there for REWIND_S, are a clock that was reset.
OVERLAP_S = 5.0
REWIND_S = 2.0


class FrontEnd:
    """`times` are the input's. `delay_s` is taken off every time that leaves here.

    Short chunks gather while the detector says that they can complete no beat, as waking it costs
    more than running it. So call `catch_up` before reading the queue.
    """

    def __init__(
        self,
        channel: str,
        detector: Detector,
        times: SampleTimes,
        queue: DetectionQueue,
    ) -> None:
        self.channel = channel
        self.detector = detector
        self.times = times
        self.fs = times.fs  # the rate that the filters were designed for
        self.delay_s = times.delay_s
        self.clock: str | None = None
        self._queue = queue
        self._longest = int(LONGEST_CHUNK_S * self.fs)
        self._gathered = bytearray()  # far cheaper than arrays, for so few samples
        self._shape = (-1, COLUMNS[channel]) if channel in COLUMNS else (-1,)
        self._due = 0  # the count of samples at which the detector must see them
        self._overlapping = False
        self._rewound_s = 0.0
        self.report(SignalState(self.end, "warming_up"))

    @property
    def end(self) -> float:
        return self.times.end - self.delay_s

    def report(self, detection: Detection) -> None:
        """Queue something that came to light between two chunks."""
        self._queue.add(self.end + 2 * SLACK_S, self.channel, detection)

    def has_rewound(self, t0: float, duration_s: float) -> bool:
        """Whether a chunk at `t0` shows that time has gone back for good."""
        far = t0 < self.times.end - OVERLAP_S and t0 + duration_s <= self.times.end
        self._rewound_s = self._rewound_s + duration_s if far else 0.0
        return self._rewound_s >= REWIND_S

    def place(self, samples: Floats, t0: float, fs: float) -> Floats:
        """Line the next samples up with `t0`. Gives those that are new."""
        if self.times.continues(t0, fs):
            self._overlapping = False
            return samples
        self.catch_up()
        step = t0 - self.times.end
        overlapping = step < -self.times.tolerance_s
        if overlapping and not self._overlapping:
            detail = f"samples came {-step:.3g} s behind those before, and were left out"
            self.report(Status(self.end, "overlap", self.channel, detail))
        self._overlapping = overlapping
        if overlapping:
            repeated = round(-step * fs)
            if repeated >= len(samples):
                return samples[:0]
            samples, t0 = samples[repeated:], t0 + repeated / fs
        elif step > self.times.tolerance_s:
            self.interrupt(SignalState(self.end, "gap", f"no samples came for {step:.3g} s"))
            self.times.skip(self.times.end, t0)
            resumes = t0 - self.delay_s
            self._queue.add(resumes, self.channel, SignalState(resumes, "warming_up"))
        self.times.place(t0, fs)
        return samples

    def feed(self, samples: Floats) -> bool:
        """Take samples that continue the last. Gives whether it is time to `catch_up`."""
        self._gathered += samples.tobytes()
        return self.times.advance(len(samples)) >= self._due

    def catch_up(self) -> None:
        """Run the detector on the samples that have gathered."""
        if not self._gathered:
            return
        samples, self._gathered = np.frombuffer(self._gathered).reshape(self._shape), bytearray()
        for start in range(0, len(samples), self._longest):
            piece = samples[start : start + self._longest]
            for known_at, detection in self.detector.update(piece, self.times.time_of):
                self._queue.add(known_at, self.channel, detection)
        self._due = self.times.count + self.detector.quiet

    def interrupt(self, why: SignalState | None = None) -> None:
        """The signal ends here: close the open beat."""
        self.catch_up()
        end, self._due = self.times.end, 0
        self.times.advance(1)
        for known_at, detection in self.detector.interrupt(self.times.time_of):
            self._queue.add(known_at, self.channel, detection)
        if why:
            self.report(why)
        self.times.place(end, self.times.fs)  # The detector's missing sample took no time.
