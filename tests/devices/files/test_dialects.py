"""The text exports of particular programs, alone and together."""

import numpy as np
import pytest

from devices.errors import FormatError, InputError
from devices.source import CuffReading
from tests.support import exports
from tests.support.exports import PERSON, abp_at, ecg_at, ppg_at, read, rows, times, write

T = times(12, 200)
START = "2024-03-05T10:00:00"


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("cp1252"),
        lambda text: text.replace(".", ",").encode("cp1252"),
        lambda text: text.replace(".", ",").replace("\t", ";").encode("utf-16"),
        lambda text: text.replace("0.005 s", "5 ms").replace("EKG", '"EKG"'),
    ],
)
@pytest.mark.parametrize(
    "lead",
    [
        None,
        [],
        [np.round(T - 3, 3)],
        [np.round((T + 86395) % 86400, 3), ["1/14/2020"] * len(T)],
        [[f"0:00:{t:06.3f}" for t in T]],
    ],
    ids=["time", "no time", "negative", "time of day and date", "h:mm:ss"],
)
def test_labchart_text(tmp_path, save, lead):
    got = read(write(tmp_path / "a.txt", save(exports.labchart_block(T, lead=lead))))
    got.holds("ecg", T, ecg_at(T))
    got.holds("abp", T, abp_at(T))
    assert not got.warnings


@pytest.mark.parametrize("block_chars", [1 << 18, 2000, 2011])
def test_labchart_blocks_keep_their_own_time_rate_and_order(tmp_path, monkeypatch, block_chars):
    monkeypatch.setattr("devices.files.text.BLOCK_CHARS", block_chars)
    fast = times(3, 400)
    text = (
        exports.labchart_block(T)
        + exports.labchart_block(fast, days=45000.5 + 60 / 86400, interval="0.0025 s", order=-1)
        + exports.labchart_block(T, unit="kPa")
    )
    got = read(write(tmp_path / "a.txt", text))
    t = np.r_[T, 60 + fast, 64 + T]
    got.holds("ecg", t, ecg_at(np.r_[T, fast, T]))
    got.holds("abp", t, np.r_[abp_at(T), abp_at(fast), abp_at(T) * 7.50062])
    assert got.source.duration_s == pytest.approx(76)


def test_labchart_with_an_empty_last_channel(tmp_path):
    text = exports.labchart_block(T).split("\r\n")
    text[7:] = ["\t".join(line.split("\t")[:2]) + "\t" for line in text[7:]]
    got = read(write(tmp_path / "a.txt", "\r\n".join(text)))
    got.holds("ecg", T, ecg_at(T))
    assert "'Blodtryk' is empty" in got.source.chosen[-1]


def nova_folder(folder):
    fast, slow, beats = 2 + times(12, 300), 3 + times(12, 75), 4 + times(12, 1.25)
    signals = {
        "fiAP(mmHg)": (T + 5, abp_at(T) - 9),
        "reBAP(mmHg)": (T + 5, abp_at(T)),
        "ECG I(mV)": (fast, -ecg_at(fast)),
        "ECG II(mV)": (fast, ecg_at(fast)),
        "Pleth(nA)": (T, 0 * T),
        "SpO2 Wave(-)": (slow, ppg_at(slow)),
        "HR ECG (RR-int)(bpm)": (beats, 0 * beats + 75),
        "reSYS(mmHg)": (beats, 0 * beats + 120),
    }
    for title, (t, values) in signals.items():
        name = title.rpartition("(")[0]
        write(folder / f"2025-09-10_09.04.59 {name}.csv", exports.nova_file(title, t, values))
    write(folder / "2025-09-10_09.04.59 Markers.csv", "Time(sec);Label\n10.2;ArmCuff: 120/80\n")
    again = exports.nova_file("reBAP(mmHg);ECG II(mV)", T + 5, [f"{x};0" for x in abp_at(T)])
    write(folder / "2025-09-10_09.04.59 Raw Data Export Waveform.csv", again)
    write(folder / "report.pdf", "%PDF-1.4")
    return fast, slow


def test_a_nova_folder(tmp_path):
    fast, slow = nova_folder(tmp_path)
    got = read(tmp_path)
    got.holds("ecg", fast - 2, ecg_at(fast))
    got.holds("ppg", slow - 2, ppg_at(slow))
    got.holds("abp", T + 3, abp_at(T))
    assert len({chunk.clock for chunk in got.chunks()}) == 1
    assert (got.profile.age, got.profile.sex, got.profile.epoch) == (None, None, None)
    assert PERSON not in str(got.source.chosen)
    read(tmp_path, abp="fiAP").holds("abp", T + 3, abp_at(T) - 9)


def beatscope_waveform(folder, t):
    titles = "Pressure FIN (mmHg);Height (mmHg);ECG (mV);Plethysmogram (MU)"
    text = exports.beatscope_file(titles, "23:59:55", t, abp_at(t), 0 * t, ecg_at(t), 0 * t)
    return write(folder / "wave.txt", text)


def beatscope_beats(folder, start):
    sbp = 120 + np.arange(60) % 2 + 10 * (np.arange(60) >= 15)
    sbp[:2], sbp[3:9] = 0, 190  # start-up, then a Physiocal that repeats one odd beat
    titles = "Systolic Pressure (mmHg);Diastolic Pressure (mmHg);Mean Pressure (mmHg)"
    text = exports.beatscope_file(titles, start, 0.8 * np.arange(60), sbp, sbp // 2, sbp * 3 // 4)
    return write(folder / "beats.txt", text)


def test_a_beatscope_waveform(tmp_path):
    got = read(beatscope_waveform(tmp_path, T))
    got.holds("abp", T, abp_at(T))
    assert got.profile.rates == {"ecg": 200, "abp": 200}


def test_beatscope_beats_serve_as_a_reference(tmp_path):
    got = read(beatscope_beats(tmp_path, "00:00:01"), beatscope_waveform(tmp_path, times(30, 200)))
    assert got.readings == [CuffReading(120.5, 60), CuffReading(131, 65)]
    before = exports.Read(None, got.items[: got.items.index(got.readings[0])])
    assert len(before.samples("ecg")) == round((6 + 14 * 0.8) * 200)


def test_a_dated_file_keeps_its_date_beside_one_with_only_times_of_day(tmp_path):
    wave = write(tmp_path / "a.txt", exports.labchart_block(times(30, 200)))
    start = read(wave).source.local_start
    assert start.isoformat() == "2023-03-15T12:00:00"
    assert read(wave, beatscope_beats(tmp_path, "12:00:01")).source.local_start == start


def test_beatscope_beats_alone_or_from_another_time(tmp_path):
    beats = beatscope_beats(tmp_path, "09:00:00")
    with pytest.raises(FormatError, match="reference beside a waveform"):
        read(beats)
    with pytest.raises(InputError, match="no clean beats during the waveform"):
        read(beats, beatscope_waveform(tmp_path, T))


def test_two_polar_sensors_meet_on_the_phones_time(tmp_path):
    fast, slow = times(12, 130), times(12, 55)
    ecg = write(tmp_path / "ECG.txt", exports.polar_file("ECG", START + ".750", fast))
    ppg = write(tmp_path / "PPG.txt", exports.polar_file("PPG", START, slow, 763 * 10**15))
    write(tmp_path / "RR.txt", f"Phone timestamp;RR-interval [ms]\n{START};800\n")
    for got in read(ecg, ppg), read(tmp_path):
        got.holds("ecg", fast + 0.75, ecg_at(fast))
        got.holds("ppg", slow, ppg_at(slow))
        assert got.chunks("ecg")[0].clock != got.chunks("ppg")[0].clock
        assert got.profile.epoch is None
        starts = [chunk.t0 for chunk in got.chunks()]
        assert starts == sorted(starts)
        assert max(len(chunk.samples) / chunk.fs for chunk in got.chunks()) <= 1


def test_files_of_one_channel_follow_each_other_or_need_a_choice(tmp_path):
    t = times(12, 130)
    a, b, c = (
        write(tmp_path / f"{name}.txt", exports.polar_file("ECG", f"2024-03-05T10:00:{s}", t))
        for name, s in (("a", "00"), ("b", "20"), ("c", "05"))
    )
    read(b, a).holds("ecg", np.r_[t, t + 20], ecg_at(np.r_[t, t]))
    with pytest.raises(InputError, match=r"--ecg 'a\.txt:4'"):
        read(a, c)
    assert "of c.txt" in read(a, c, ecg="c.txt:ecg").source.chosen[0]


def test_files_without_comparable_times_start_together(tmp_path):
    ecg = write(tmp_path / "a.txt", exports.polar_file("ECG", START, T))
    got = read(ecg, write(tmp_path / "b.csv", "ppg\n" + rows(ppg_at(T[::4]))), fs=50)
    got.holds("ecg", T, ecg_at(T))
    got.holds("ppg", T[::4], ppg_at(T[::4]))
    assert "start together" in got.warnings[0]


def test_files_from_different_days_are_refused(tmp_path):
    ecg = write(tmp_path / "a.txt", exports.polar_file("ECG", START, T))
    ppg = write(tmp_path / "b.txt", exports.polar_file("PPG", "2024-03-09T10:00:00", T))
    with pytest.raises(InputError, match="4 days apart"):
        read(ecg, ppg)


@pytest.mark.parametrize("start", ["1680686620.000000", "2023-04-05 09:23:40"])
def test_an_empatica_folder(tmp_path, start):
    t = times(12, 64)
    write(tmp_path / "BVP.csv", f"{start}\n64.000000\n" + rows(ppg_at(t)))
    write(tmp_path / "HR.csv", f"{start}\n1.000000\n" + rows(70 + t[:20]))
    write(tmp_path / "ACC.csv", f"{start}, {start}, {start}\n32.0, 32.0, 32.0\n" + rows(t, t, t))
    write(tmp_path / "IBI.csv", f"{start}, IBI\n" + rows(t[:30] * 50, 0.8 + t[:30]))
    write(tmp_path / "tags.csv", "")
    got = read(tmp_path)
    got.holds("ppg", t, ppg_at(t))
    assert (got.profile.site, got.profile.epoch) == ("wrist", 1680686620)
    for name, held in ("HR", "heart rates"), ("ACC", "motion"), ("IBI", "beat intervals"):
        with pytest.raises(FormatError, match=f"holds {held}"):
            read(tmp_path / f"{name}.csv")


def test_opensignals(tmp_path):
    t = times(12, 100)
    path = write(tmp_path / "a.txt", exports.opensignals_file(t))
    got = read(path)
    got.holds("ecg", t, ecg_at(t))
    got.holds("ppg", t, ppg_at(t))
    read(path, ecg="A1").holds("ecg", t, ppg_at(t))


def test_shimmer(tmp_path):
    got = read(write(tmp_path / "a.csv", exports.shimmer_file(T)))
    got.holds("ecg", T, ecg_at(T))
    got.holds("ppg", T, ppg_at(T))
    assert got.profile.epoch == pytest.approx(1.6e9, abs=1e-3)


@pytest.mark.parametrize(
    ("rate", "decimal", "words"),
    [
        ("512.414", ".", {}),
        ("512.414", ",", {}),
        ("512,414", ",", {"Sample Rate": "Messrate", "hertz": "Hertz", "Unit": "Einheit"}),
    ],
)
def test_an_apple_watch_ecg_in_any_language(tmp_path, rate, decimal, words):
    t = times(12, 512.414)
    text = exports.apple_file(t, rate, decimal)
    for word, translated in words.items():
        text = text.replace(word, translated)
    got = read(write(tmp_path / "a.csv", text))
    got.holds("ecg", t, 1000 * ecg_at(t))
    assert PERSON not in str(got.source.chosen)


def test_a_bangle_log_keeps_its_time_through_lost_samples(tmp_path):
    text, epoch = exports.bangle_file(40)
    got = read(write(tmp_path / "a.csv", text))
    assert got.profile.rates == pytest.approx({"ppg": 25, "acc": 12.5}, rel=0.01)
    assert (got.profile.site, got.profile.epoch) == ("wrist", pytest.approx(epoch, abs=0.01))
    # A shift of 40 ms would leave a median error of 3, and lost samples add up to far more.
    assert np.median(np.abs(got.samples("ppg") - ppg_at(got.times("ppg")))) < 0.5
    np.testing.assert_allclose(got.samples("acc"), exports.acc_at(got.times("acc")), atol=0.03)


def test_a_camera_gives_the_colour_with_the_pulse(tmp_path):
    t = times(20, 30)
    noise = np.random.default_rng(0).normal(0, 9, len(t))
    got = read(write(tmp_path / "a.csv", "time,R,G,B\n" + rows(t, 0 * t + 255, ppg_at(t), noise)))
    got.holds("ppg", t, ppg_at(t))


def test_biosppy(tmp_path):
    head = "# Simple Text Format\n# Sampling Rate (Hz):= 200.00\n# Labels:= ECG\n"
    read(write(tmp_path / "a.txt", head + rows(ecg_at(T)))).holds("ecg", T, ecg_at(T))
