"""The access rules as an object, so that no test has to open a port to the network."""

import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices.errors import InputError
from streamer.dashboard.access import HOSTS_VARIABLE, TOKEN_VARIABLE, Access, token_path

TOKEN = "a-token-of-our-own"


@pytest.fixture(autouse=True)
def _plain_machine(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    monkeypatch.delenv(HOSTS_VARIABLE, raising=False)
    monkeypatch.setattr(socket, "gethostname", lambda: "Bedside")


@pytest.mark.parametrize(
    ("address", "host"),
    [("8080", "127.0.0.1"), ("localhost:8080", "localhost"), ("[::1]:8080", "::1")],
)
def test_loopback_needs_no_token(address, host):
    assert Access.of(address) == Access(host, 8080, None)
    assert not token_path().exists()


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.7", "bedside", "localhost.example"])
def test_any_other_address_has_a_token(host):
    access = Access.of(f"{host}:8080")
    assert len(access.token) == 16
    assert access.allows_token(access.token)
    assert not any(map(access.allows_token, [None, "", access.token[:-1], "é\udcff"]))
    assert all(link.endswith(f":8080/?token={access.token}") for link in access.links(8080))


def test_a_generated_token_is_private_and_outlives_a_restart():
    first = Access.of("0.0.0.0:1").token
    assert token_path().stat().st_mode & 0o077 == 0
    assert Access.of("0.0.0.0:1").token == first
    token_path().write_bytes(b"\xff")
    assert Access.of("0.0.0.0:1").token not in (first, None)


def test_with_nowhere_to_keep_a_token_it_refuses(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PULSEWIRE_STATE_DIR", str(tmp_path / "file" / "state"))
    with pytest.raises(InputError, match=TOKEN_VARIABLE):
        Access.of("0.0.0.0:8080")


def test_the_users_token_holds_on_loopback_too_and_is_never_printed(monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    assert Access.of("8080").token == TOKEN
    access = Access.of("0.0.0.0:8080")
    assert access.links(8080)[0] == "http://bedside.local:8080/"
    assert TOKEN not in f"{access} {access.links(8080)}"


def test_a_weak_token_is_refused(monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, "1234")
    with pytest.raises(InputError, match="16 to 200"):
        Access.of("0.0.0.0:8080")


def test_a_proxy_in_front_of_loopback_brings_a_token(monkeypatch):
    monkeypatch.setenv(HOSTS_VARIABLE, "Pulse.example, other.example")
    access = Access.of("8080")
    assert access.token
    assert access.allows_host("pulse.example")


@pytest.mark.parametrize(
    ("header", "on_loopback", "on_the_network"),
    [
        ("127.0.0.1:8080", True, True),
        ("LOCALHOST:9000", True, True),
        ("[::1]:8080", True, True),
        ("192.0.2.7:8080", False, True),
        ("bedside.local:8080", False, True),
        ("bedside.example:8080", False, False),
        ("127.0.0.1.example", False, False),
        ("localhost:8080@example", False, False),
        ("", False, False),
    ],
)
def test_hosts(header, on_loopback, on_the_network):
    assert Access.of("8080").allows_host(header) is on_loopback
    assert Access.of("0.0.0.0:8080").allows_host(header) is on_the_network


@pytest.mark.parametrize(
    "origin", ["null", "", "http://localhost:81", "http://localhost:80.example"]
)
def test_other_origins_are_refused(origin):
    assert not Access.allows_origin(origin, "localhost:80")


@pytest.mark.parametrize("address", ["", ":8080", "host", "65536", "-1", "http://x:1", "::1:80"])
def test_a_bad_address_says_what_is_wanted(address):
    with pytest.raises(InputError, match=r"\[HOST:\]PORT"):
        Access.of(address)


@given(st.text("0123456789.:[]abl %\n", max_size=14))
def test_no_address_is_open_without_a_token(text):
    try:
        access = Access.of(f"{text}:80")
    except InputError:
        return
    assert access.token or access.host.startswith("127.") or access.host.endswith(":1")
