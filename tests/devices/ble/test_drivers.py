"""Each kind of device, through bleak and the fake BlueZ."""

from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from devices.clock import EPOCH
from devices.errors import DeviceError
from devices.source import CuffReading, Notice, Profile
from tests.support import peers
from tests.support.peers import H10, Bangle, BerryMed, Cuff, Movesense, Polar, Verity, cuff_packet


def assert_upright(samples):
    assert np.mean(np.diff(samples) > 0) < 0.35  # It rises fast and falls slowly.


def holes(chunks):
    steps = [b.t0 - a.t0 - len(a.samples) / a.fs for a, b in pairwise(chunks) if a.clock == b.clock]
    return [step for step in steps if abs(step) > 0.025]


async def test_h10_gives_ecg_at_its_true_rate_and_is_stopped_on_exit(listen):
    strap = H10()
    heard = listen(strap)
    await heard.seconds(2)
    await heard.stop()
    assert [data.hex() for data in strap.writes] == ["0100", "02000001820001010e00", "0300"]
    assert not strap.streaming and not strap.connected
    assert heard.chunks[0].channel == "ecg"
    assert heard.chunks[0].fs == pytest.approx(130.16, abs=0.02)
    assert 950 < heard.samples.max() <= 1000
    assert heard.of(Profile) == [Profile(epoch=EPOCH), Profile(rates={"ecg": heard.chunks[0].fs})]
    assert [n.battery_pct for n in heard.of(Notice) if n.state == "battery"] == [80]


async def test_verity_is_put_in_sdk_mode_turned_upright_and_left_as_found(listen):
    band = Verity(split_replies=True, streaming=55, factor=0.5)
    heard = listen(band)
    await heard.seconds(1.5)
    assert band.in_sdk_mode and band.streaming == 135
    await heard.stop()
    assert not band.in_sdk_mode and not band.streaming
    assert_upright(heard.samples)
    assert np.ptp(heard.samples) == pytest.approx(1000, rel=0.05)
    profile = heard.of(Profile)[-1]
    assert (profile.site, profile.sensor) == ("wrist", f"Polar {band.address}")


OTHER_POLARS = {
    "OH1": (135, {"rates": (130,), "true_rate": 135, "frame_type": 0, "channels": None}),
    "360": (50, {"rates": (22,), "sdk_rates": (50,), "frame_type": 0x8D, "columns": 3}),
    "Vantage V3": (100, {"rates": (100,), "frame_type": 0x8A, "columns": 21}),
    "Grit X2": (55, {"sdk_rates": (55, 135), "sdk_status": 12}),
}


@pytest.mark.parametrize("model", OTHER_POLARS)
async def test_other_polar_devices_give_an_upright_pulse(listen, model):
    fs, settings = OTHER_POLARS[model]
    heard = listen(Polar(f"Polar {model} 1", "C0:00:00:00:01:01", size=18, **settings))
    await heard.seconds(1.5)
    assert heard.chunks[0].fs == pytest.approx(fs, rel=0.001)
    assert np.ptp(heard.samples) == pytest.approx(2000, rel=0.1)
    assert_upright(heard.samples)
    assert any("refused SDK mode" in text for text in heard.said("warning")) == (model == "Grit X2")


async def test_a_rate_that_is_not_the_one_set_is_measured_and_reported(listen):
    heard = listen(Polar("Polar Sense 1", "C0:00:00:00:01:01", rates=(135,), true_rate=55, size=20))
    await heard.seconds(1.5)
    assert all(chunk.fs == pytest.approx(55, rel=0.001) for chunk in heard.chunks)
    assert "set to 135 Hz but sends 55.0 Hz" in heard.said("warning")[0]
    assert not holes(heard.chunks)


async def test_a_chosen_rate_needs_no_sdk_mode_and_one_not_on_offer_is_refused(listen, bluez):
    band = Verity()
    heard = listen(band, ",rate=55")
    await heard.until(lambda: band.streaming)
    assert band.writes[-1].hex() == "02010001370001011600040104" and not band.in_sdk_mode
    await heard.stop()
    with pytest.raises(DeviceError, match="choose from 28, 44, 55, 135, 176"):
        await listen(f"{band.address},rate=60").task


async def test_a_lost_frame_is_a_gap_and_not_stretched_over(listen):
    heard = listen(H10(size=26, lose={5}))
    await heard.seconds(1.8)
    assert holes(heard.chunks) == [pytest.approx(0.2, abs=0.02)]
    assert "lost 26 samples" in heard.said("info")[0]


async def test_unknown_and_broken_frames_are_counted_and_the_stream_goes_on(listen, bluez):
    band = Verity()
    heard = listen(band)
    await heard.until(lambda: heard.said("connected"))
    acceleration, gains = b"\x02" + bytes(8) + b"\x81" + bytes(6), b"\x01" + bytes(8) + b"\x04\x01"
    for data in (acceleration, gains, b"\x01" + bytes(8) + b"\xff" + bytes(20), b"\x01", b""):
        bluez.do(band.notify, band.DATA, data)
    await heard.warning("unknown Polar frame type 255")
    await heard.seconds(2)
    assert len(heard.said("warning")) == 1 and band.connections == 1
    assert not any(data[:2] == b"\x02\x02" for data in band.writes)  # ACC upsets some links.


@pytest.mark.parametrize(("status", "cure"), [(13, "off the charger"), (10, "Bluetooth 4.2")])
async def test_a_refusal_to_start_names_the_cure_and_is_tried_again(listen, status, cure):
    strap = H10(start_status=status)
    heard = listen(strap)
    await heard.warning(cure)
    strap.start_status = 0
    await heard.until(lambda: heard.said("connected"))


async def test_a_stream_that_the_device_stops_is_started_again(listen, bluez):
    strap = H10()
    heard = listen(strap)
    await heard.until(lambda: heard.said("connected"))
    bluez.do(strap.notify, strap.CONTROL, b"\x01\x00")
    await heard.until(lambda: len(heard.said("connected")) == 2)
    assert "it stopped its stream" in heard.said("disconnected")[0]


@pytest.mark.parametrize("old_firmware", [False, True])
async def test_movesense_gives_microvolts_across_the_wrap_of_its_clock(listen, old_firmware):
    sensor = Movesense(old_firmware=old_firmware)
    heard = listen(sensor)
    await heard.seconds(1.8)
    await heard.stop()
    assert heard.chunks[-1].fs == pytest.approx(256, rel=0.002)
    assert heard.samples.max() == pytest.approx(1000, rel=0.02)
    assert not holes(heard.chunks) and not heard.said("info")
    assert sensor.writes[-1][0] == 2


async def test_bangle_is_timed_by_its_counter_and_clock_not_by_the_option(listen):
    watch = Bangle(lose=set(range(110, 120)))
    heard = listen(watch, ",rate=100")
    await heard.seconds(2.8)
    assert watch.powered and watch.interval_ms == 10
    await heard.stop()
    assert not watch.powered
    assert all(chunk.fs == pytest.approx(50, rel=0.01) for chunk in heard.chunks)
    assert "set to 100 Hz but sends" in heard.said("warning")[0]
    assert holes(heard.chunks) == [pytest.approx(0.2, abs=0.03)]
    assert_upright(heard.samples)


async def test_another_device_with_a_uart_is_sent_no_program(listen):
    lamp = Bangle("Desk lamp")
    with pytest.raises(DeviceError, match="offers no ECG"):
        await listen(lamp).task
    assert not lamp.writes


async def test_berrymed_gives_a_finger_pulse_and_nan_without_a_finger(listen):
    oximeter = BerryMed()
    heard = listen(oximeter)
    await heard.seconds(1.5)
    assert_upright(heard.samples)
    assert 10 <= heard.samples.min() < heard.samples.max() <= 90
    assert heard.of(Profile)[-1].site == "finger"
    oximeter.finger = False
    await heard.until(lambda: np.isnan(heard.samples[-1]))


async def test_a_cuff_calibrates_once_with_each_fresh_sound_reading(listen):
    cuff, now = Cuff(), datetime.now()
    fresh = cuff_packet(121, 78, when=now, user=1)
    cuff.measure(fresh, cuff_packet(150, 95, when=now - timedelta(days=1), user=1))
    heard = listen(cuff)
    await heard.until(lambda: heard.of(CuffReading))
    cuff.measure(fresh)
    await heard.until(lambda: cuff.connections == 2 and not cuff.connected)
    for packet, reason in [
        (cuff_packet(140, 90, when=now, user=2), "user 2's"),
        (cuff_packet(140, 90, status=3), "movement and a loose cuff"),
        (cuff_packet(140, 90, when=now - timedelta(hours=1)), "set the cuff's clock"),
        (cuff_packet(140, 90, when=(0, 0, 0, 0, 0, 0)), "may be a stored one"),
        (cuff_packet(1400, 900), "not plausible"),
    ]:
        cuff.measure(packet)
        await heard.warning(reason)
    cuff.measure(cuff_packet(16, 10.4, kpa=True))
    await heard.until(lambda: len(heard.of(CuffReading)) == 2)
    assert heard.of(CuffReading) == [CuffReading(121, 78), CuffReading(120, 78)]
    assert not heard.said("disconnected") and len(heard.said("warning")) == 5


@pytest.mark.parametrize(
    ("peer", "text", "message"),
    [
        (peers.HeartRateStrap, "{}", "only a heart rate"),
        (H10, "ppg={}", "it gives ecg, not ppg"),
        (BerryMed, "{},rate=200", "has no rate to set"),
        (Verity, "{},optical=4", "3 optical channels"),
    ],
)
async def test_a_device_that_cannot_do_what_is_asked_ends_the_run(
    listen, bluez, peer, text, message
):
    device = bluez.add(peer())
    with pytest.raises(DeviceError, match=message):
        await listen(text.format(device.address)).task
    assert not device.connected
