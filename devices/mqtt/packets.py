"""The packets of MQTT 3.1.1 that a client with a clean session needs, to and from bytes.

We publish at QoS 1 and subscribe at QoS 0, so the broker never sends anything to acknowledge.
"""

from typing import TypeAlias

from devices.errors import DeviceError, InputError

# The high four bits of a packet's first byte.
CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, PINGRESP = 1, 2, 3, 4, 8, 9, 13
PING, DISCONNECT = b"\xc0\0", b"\xe0\0"
LAST_NUMBER = 0xFFFF  # of a packet; they begin at 1
SUBSCRIPTION_REFUSED = 0x80

_CLEAN_SESSION, _WILL_AT_QOS_1, _WILL_RETAINED, _PASSWORD, _USER = 0x02, 0x0C, 0x20, 0x40, 0x80
_QOS_1, _QOS_BITS, _RETAINED = 0x02, 0x06, 0x01
_LONGEST_FIELD = 0xFFFF
_LENGTH_BITS = 28

# The topic, the payload, and whether it is retained.
Message: TypeAlias = tuple[str, bytes, bool]


class Garbled(DeviceError):
    """What came is not MQTT."""


def connect(
    identifier: str, keepalive_s: int, user: str | None, password: str | None, will: Message | None
) -> bytes:
    flags, fields = _CLEAN_SESSION, [identifier.encode()]
    if will:
        topic, payload, retained = will
        flags |= _WILL_AT_QOS_1 | _WILL_RETAINED * retained
        fields += topic.encode(), payload
    for flag, text in ((_USER, user), (_PASSWORD, password)):
        if text is not None:
            flags |= flag
            fields.append(text.encode())
    head = _field(b"MQTT") + bytes((4, flags)) + keepalive_s.to_bytes(2)
    return _packet(CONNECT << 4, head + b"".join(map(_field, fields)))


def publish(number: int, topic: str, payload: bytes, retain: bool) -> bytes:
    body = _field(topic.encode()) + number.to_bytes(2) + payload
    return _packet(PUBLISH << 4 | _QOS_1 | _RETAINED * retain, body)


def subscribe(number: int, topics: list[str]) -> bytes:
    filters = b"".join(_field(topic.encode()) + b"\0" for topic in topics)
    return _packet(SUBSCRIBE << 4 | _QOS_1, number.to_bytes(2) + filters)


def message_in(first: int, body: bytes) -> Message:
    """What a PUBLISH packet carries."""
    end = 2 + int.from_bytes(body[:2])
    if first & _QOS_BITS or end > len(body):
        raise Garbled("a message is cut short, or is at a QoS that was not asked for")
    return body[2:end].decode(errors="replace"), body[end:], bool(first & _RETAINED)


class Splitter:
    """Cuts a stream of bytes into packets, wherever its pieces happen to end."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._lacking = 0  # before the unfinished packet is worth another look

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """The first byte and the body of each packet that is now whole."""
        self._pieces.append(data)
        self._lacking -= len(data)
        if self._lacking > 0:
            return []
        data, packets = b"".join(self._pieces), []
        at, size = 0, len(data)
        while (span := _body_at(data, at + 1)) and span[1] <= size:
            packets.append((data[at], data[span[0] : span[1]]))
            at = span[1]
        self._pieces = [data[at:]] if at < size else []
        self._lacking = span[1] - size if span else 0
        return packets


def _body_at(data: bytes, at: int) -> tuple[int, int] | None:
    """Where the body starts and stops whose length stands at `at`; None if that is cut off."""
    length = shift = 0
    while at < len(data):
        byte, at = data[at], at + 1
        length |= (byte & 0x7F) << shift
        if byte < 0x80:
            return at, at + length
        if (shift := shift + 7) == _LENGTH_BITS:
            raise Garbled("a packet's length has over four bytes")
    return None


def _field(content: bytes) -> bytes:
    if len(content) > _LONGEST_FIELD:
        raise InputError(f"a topic, user or password may have at most {_LONGEST_FIELD} bytes")
    return len(content).to_bytes(2) + content


def _packet(first: int, body: bytes) -> bytes:
    head, length = [first], len(body)
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    head.append(length)
    return bytes(head) + body
