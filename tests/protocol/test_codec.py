import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_protocol.border import Border, Tie
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import ProtocolError
from tieline_protocol.messages.admm import Proposal, Propose
from tieline_protocol.messages.base import Envelope
from tieline_protocol.messages.zones import CostTotal, Open

BORDER = Border(("a", "b"), (Tie("t", "a", "b", -np.inf, np.inf, 0.1),), np.ones(1))
SAMPLES = [
    encode(Envelope(3, 2, Propose(np.arange(3.0), np.ones(3), np.ones(3), np.eye(3)))),
    encode(Envelope(1, -1, Open("dispatch", "ward", BORDER))),
]


@pytest.mark.parametrize("size", [8191, 8192, 20_000])
def test_a_large_array_gives_the_bytes_that_msgpack_would(size):
    values = np.arange(2.0 * size)[::2]
    data = encode(Envelope(3, 2, Proposal(values)))
    assert data == msgpack.packb(msgpack.unpackb(data))
    assert np.array_equal(decode(data, Envelope).message.values, values)


def test_arrays_travel_as_raw_bytes_and_come_back_exactly():
    values = np.array([0.1, -1e300, 5e-324])
    data = encode(Proposal(values))
    assert values.astype("<f8").tobytes() in data
    assert decode(data, Proposal).values.tolist() == values.tolist()


def test_only_limits_may_be_infinite():
    assert decode(encode(BORDER), Border).ties == BORDER.ties
    with pytest.raises(ProtocolError, match="not finite"):
        decode(encode(CostTotal(np.inf)), CostTotal)
    with pytest.raises(ProtocolError, match="not finite"):
        decode(encode(Proposal(np.array([np.nan]))), Proposal)


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        ([2, ["CostTotal", {"cost": 1.0}]], "version"),
        ([1, ["Done", {}]], "expected a record of kind CostTotal"),
        ([1, ["CostTotal", {}]], "missing"),
        ([1, ["CostTotal", {"cost": "1"}]], "wrong type"),
        ([1, ["CostTotal", {"cost": 1.0, "loads": [5]}]], "does not declare"),
        (7, "not a Tieline message"),
    ],
)
def test_a_message_off_its_schema_is_rejected(raw, cause):
    with pytest.raises(ProtocolError, match=cause):
        decode(msgpack.packb(raw), CostTotal)


def test_an_array_cannot_claim_more_than_it_carries():
    raw = [1, ["Proposal", {"values": ["<f8", [10**12], b"\0" * 8]}]]
    with pytest.raises(ProtocolError, match="not an array"):
        decode(msgpack.packb(raw), Proposal)


def test_an_oversized_message_is_rejected_unread(monkeypatch):
    monkeypatch.setattr("tieline_protocol.codec.MAX_BYTES", 50)
    with pytest.raises(ProtocolError, match="over the limit"):
        decode(SAMPLES[0], Envelope)


@settings(max_examples=1500, derandomize=True, deadline=None)
@given(st.sampled_from(SAMPLES), st.integers(0, 400), st.integers(0, 4), st.binary(max_size=4))
def test_damaged_bytes_give_a_valid_message_or_a_protocol_error(sample, start, cut, insert):
    start %= len(sample)
    try:
        message = decode(sample[:start] + insert + sample[start + cut :], Envelope)
    except ProtocolError:
        return
    assert encode(decode(encode(message), Envelope)) == encode(message)
