import asyncio
import gc
import os
from pathlib import Path

import pytest

from devices.errors import DeviceError
from devices.mqtt import check_broker, client
from devices.mqtt import link as link_module
from devices.mqtt.link import Link
from tests.support.broker import Broker, until


async def opened(url, warnings, heard=None):
    link = Link(url)
    if heard is not None:
        link.listen(["in"], lambda levels, payload, retained: heard.append(payload))
    await link.open(warnings.append, lambda: warnings.append("stop"))
    return link


async def test_it_waits_for_a_broker_then_resubscribes_and_resends_after_an_outage(caplog):
    warnings, heard = [], []
    with Broker() as broker, broker.collect("out") as seen:
        broker.stop()
        link = await opened(broker.url, warnings, heard)
        await until(lambda: warnings)
        assert f"cannot reach the broker at 127.0.0.1:{broker.port}" in warnings[0]
        for n in range(300):
            link.post("out", b"%d" % n, rank=n % 3)
        broker.start()
        await until(lambda: link.outbox.delivered > 0)
        broker.stop()
        await until(lambda: not link.up)
        for n in range(300, 400):
            link.post("out", b"%d" % n)
        broker.start()
        await link.drain(0)
        broker.publish("pulsewire/in", b"hello")
        await until(lambda: heard == [b"hello"] and seen.messages[-1:])
        await until(lambda: seen.messages[-1].payload == b"399")
        assert await link.close() == 0
    assert list(dict.fromkeys(int(message.payload) for message in seen.messages)) == [*range(400)]
    assert link.connections == 2
    gc.collect()
    assert not caplog.records


async def test_closing_without_a_broker_counts_what_is_left(monkeypatch):
    monkeypatch.setattr(link_module, "CLOSE_WAIT_S", 0.1)
    with Broker(running=False) as broker:
        link = await opened(broker.url, [])
        link.post("out", b"1")
        assert await link.close() == 1


async def test_passwords(monkeypatch):
    with Broker(users={"ann": "hunter2"}) as broker:
        with pytest.raises(DeviceError, match="wants a user and password"):
            await check_broker(broker.url)
        url = broker.url.replace("//", "//ann@")
        monkeypatch.setenv("PULSEWIRE_MQTT_PASSWORD", "hunter3")
        with pytest.raises(DeviceError, match="refused the user or password") as caught:
            await (await opened(url, [])).drain(0)
        assert "hunter" not in str(caught.value)
        monkeypatch.setenv("PULSEWIRE_MQTT_PASSWORD", "hunter2")
        assert "as ann, not encrypted" in await check_broker(url)


async def test_tls_and_client_certificates(monkeypatch):
    with Broker(client_certificates=True) as broker:
        with pytest.raises(DeviceError, match="use mqtts://"):
            await check_broker(broker.url.replace("mqtts", "mqtt"))
        with pytest.raises(DeviceError, match=r"not trusted.*PULSEWIRE_MQTT_CA_FILE"):
            await check_broker(broker.url)
        monkeypatch.setenv("PULSEWIRE_MQTT_CA_FILE", str(broker.ca_file))
        with pytest.raises(DeviceError, match="PULSEWIRE_MQTT_CERT_FILE"):
            await check_broker(broker.url)
        monkeypatch.setenv("PULSEWIRE_MQTT_CERT_FILE", str(broker.cert_file))
        monkeypatch.setenv("PULSEWIRE_MQTT_KEY_FILE", str(broker.key_file))
        with pytest.raises(DeviceError, match="not trusted"):
            await check_broker(broker.url.replace("127.0.0.1", "localhost"))
        with broker.collect("out") as seen:
            link = await opened(broker.url, [])
            for _ in range(20):
                link.post("out", b"x" * 500_000)  # more than the socket takes at once
            await link.drain(0)
            await link.close()
            await until(lambda: len(seen.messages) == 20)


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="descriptors are counted in /proc")
async def test_failed_and_finished_connections_leak_no_descriptors():
    with Broker() as plain, Broker(users={"a": "b"}) as strict, Broker(running=False) as absent:
        gc.collect()
        before = len(list(Path("/proc/self/fd").iterdir()))
        for url in [plain.url, plain.url.replace("mqtt", "mqtts"), strict.url, absent.url] * 5:
            await asyncio.gather(check_broker(url), return_exceptions=True)
        assert len(list(Path("/proc/self/fd").iterdir())) <= before


@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals")
async def test_a_frozen_broker_is_noticed_and_our_settings_are_not_blamed(monkeypatch):
    warnings = []
    monkeypatch.setattr(client, "KEEPALIVE_S", 1)
    with Broker() as broker:
        link = await opened(broker.url, warnings)
        await link.drain(0)
        monkeypatch.setattr(client, "CONNECT_S", 0.3)
        with broker.frozen():
            await until(lambda: any("does not answer" in text for text in warnings))
        monkeypatch.undo()
        await link.drain(0)
        await link.close()
    assert not any("mqtts" in text for text in warnings)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "did not complete the handshake"),
        (b"\xf0\0", "did not complete the handshake"),
        (b"\x20\2\0\1", r"code 1\); it must take MQTT 3.1.1"),
        (b"\x20\2\0\3", "says that it is unavailable"),
    ],
)
async def test_a_server_that_will_not_be_our_broker_is_named(answer, words):
    async def serve(reader, writer):
        await reader.read(100)
        writer.write(answer)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        with pytest.raises(DeviceError, match=words):
            await check_broker(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")


async def test_a_closed_port_is_said_to_refuse_under_a_name_with_several_addresses():
    with Broker(running=False) as broker, pytest.raises(DeviceError, match="connection refused"):
        await check_broker(f"mqtt://localhost:{broker.port}")


async def test_a_silent_connection_is_kept_alive_and_packet_numbers_go_round(monkeypatch):
    monkeypatch.setattr(client, "KEEPALIVE_S", 2)
    monkeypatch.setattr(client.packets, "LAST_NUMBER", 100)
    with Broker() as broker, broker.collect("out") as seen:
        link = await opened(broker.url, [])
        await asyncio.sleep(4.5)  # A broker waits for one and a half keep-alives.
        for n in range(350):
            link.post("out", b"%d" % n)
        await link.drain(0)
        await link.close()
        await until(lambda: len(seen.messages) == 350)
    assert link.connections == 1
