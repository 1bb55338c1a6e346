from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices.errors import InputError
from devices.mqtt import packets


def test_packets_have_the_layout_of_the_standard():
    assert packets.connect("id", 10, "u", "pw", ("a/b", b"bye", True)) == (
        b"\x10\x1f\0\4MQTT\4\xee\0\x0a" + b"\0\2id\0\3a/b\0\3bye\0\1u\0\2pw"
    )
    assert packets.connect("id", 10, None, None, None) == b"\x10\x0e\0\4MQTT\4\2\0\x0a\0\2id"
    assert packets.publish(10, "a/b", b"hi", True) == b"\x33\x09\0\3a/b\0\x0ahi"
    assert packets.subscribe(10, ["a/b", "é"]) == b"\x82\x0d\0\x0a\0\3a/b\0\0\2\xc3\xa9\0"


@pytest.mark.parametrize(
    ("size", "length"),
    [(127, b"\x7f"), (128, b"\x80\1"), (16_383, b"\xff\x7f"), (16_384, b"\x80\x80\1")],
)
def test_a_length_takes_another_byte_for_every_seven_bits(size, length):
    packet = packets.publish(1, "t", bytes(size - 5), False)
    assert packet[1:-size] == length
    assert packets.Splitter().feed(packet) == [(0x32, packet[-size:])]


@given(st.lists(st.sampled_from([0, 1, 122, 123, 300, 20_000]), max_size=6), st.data())
def test_each_packet_comes_as_soon_as_it_is_whole_wherever_the_stream_is_cut(sizes, data):
    sent = [packets.publish(1, "t", bytes([size % 251]) * size, False) for size in sizes]
    ends = [len(b"".join(sent[: k + 1])) for k in range(len(sent))]
    stream, splitter, bodies = b"".join(sent), packets.Splitter(), []
    near_ends = [end + step for end in (0, *ends) for step in range(-1, 5) if end + step >= 0]
    cuts = data.draw(st.sets(st.sampled_from(near_ends) | st.integers(0, len(stream))))
    for start, stop in pairwise(sorted({0, *cuts, len(stream)})):
        bodies += [body for _, body in splitter.feed(stream[start:stop])]
        assert len(bodies) == sum(end <= stop for end in ends)
    assert bodies == [packet[-size - 5 :] for packet, size in zip(sent, sizes, strict=True)]


def test_a_message_is_read_whatever_its_topic_holds():
    assert packets.message_in(0x31, b"\0\3a/bhi") == ("a/b", b"hi", True)
    assert packets.message_in(0x30, b"\0\1\xff") == ("\ufffd", b"", False)


@pytest.mark.parametrize(("first", "body"), [(0x30, b""), (0x30, b"\0\5a"), (0x32, b"\0\1a\0\1")])
def test_a_broken_message_is_refused(first, body):
    with pytest.raises(packets.Garbled):
        packets.message_in(first, body)


def test_an_endless_length_and_an_endless_user_are_refused():
    with pytest.raises(packets.Garbled):
        packets.Splitter().feed(b"\x30\xff\xff\xff\xff")
    with pytest.raises(InputError, match="at most 65535 bytes"):
        packets.connect("id", 10, "u" * 70_000, None, None)
