"""Feeds whole signals to a Monitor, as a live source would."""

import numpy as np
import pytest

from streamer import Monitor

from .needs import shared


def stream(signals, fs, chunk_s=1.0, cuffs=(), monitor=None, flush=True, **options):
    """Every event, as a dict. `fs` is one rate or one per channel; `cuffs` holds (t, sbp, dbp)."""
    rates = fs if isinstance(fs, dict) else dict.fromkeys(signals, fs)
    monitor = monitor or Monitor(rates, **options)
    duration_s = max(len(x) / rates[name] for name, x in signals.items())
    edges = sorted({*np.arange(0, duration_s, chunk_s), *(t for t, *_ in cuffs), duration_s})
    events = []
    for start, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        for name, x in signals.items():
            events += monitor.push(name, x[round(start * rates[name]) : round(stop * rates[name])])
        for t, sbp, dbp in cuffs:
            if t == stop:
                monitor.calibrate(sbp=sbp, dbp=dbp)
    return [event.to_dict() for event in events + (monitor.flush() if flush else [])]


def of_type(kind, events, start=-np.inf, stop=np.inf):
    return [event for event in events if event["type"] == kind and start <= event["t"] <= stop]


def times(kind, events):
    return np.array([event["t"] for event in of_type(kind, events)])


def field(name, events, start=-np.inf, stop=np.inf):
    """One field of the estimates in a stretch, with NaN for null."""
    values = [event[name] for event in of_type("estimate", events, start, stop)]
    assert values, "no estimate in that stretch"
    return np.array([v["value"] if isinstance(v, dict) else v for v in values], dtype=float)


def states(events, channel):
    return [event["state"] for event in of_type("status", events) if event["channel"] == channel]


def assert_close(ours, theirs, where="events", **tolerance):
    """Nested JSON values are the same, with their floats to within a tolerance."""
    if isinstance(theirs, dict):
        assert list(ours) == list(theirs), where
        for key in theirs:
            assert_close(ours[key], theirs[key], f"{where}.{key}", **tolerance)
    elif isinstance(theirs, list):
        assert len(ours) == len(theirs), where
        for i, (a, b) in enumerate(zip(ours, theirs, strict=True)):
            assert_close(a, b, f"{where}[{i}]", **tolerance)
    elif ours != theirs:
        assert isinstance(theirs, float), f"{where}: {ours!r} != {theirs!r}"
        assert ours == pytest.approx(theirs, **tolerance), where


def record(relative, **columns):
    """(signals, fs) of a public recording, as in record("uci/x", ecg=0, ppg="PLETH")."""
    import wfdb

    stored = wfdb.rdrecord(str(shared(f"{relative}.hea").with_suffix("")))
    names = [name.strip(" ,") for name in stored.sig_name]
    picks = {role: c if isinstance(c, int) else names.index(c) for role, c in columns.items()}
    return {role: stored.p_signal[:, k].copy() for role, k in picks.items()}, float(stored.fs)
