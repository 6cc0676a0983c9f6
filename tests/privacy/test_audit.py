from dataclasses import replace

import msgpack
import numpy as np
import pytest

import tieline
from helpers.commands import run_tieline
from helpers.matpower_files import branch, linear, piecewise, write_case
from helpers.sabotage import solve
from helpers.table_files import write_folder
from tieline_coordinator.loop import transcript
from tieline_protocol.codec import decode, encode
from tieline_protocol.messages.admm import Proposal
from tieline_protocol.messages.base import Envelope
from tieline_protocol.messages.sequential import PriceInterval
from tieline_protocol.messages.subproblems import BatchReply

pytestmark = pytest.mark.usefixtures("no_report")


def with_extra_field(data):
    raw = msgpack.unpackb(data)
    raw[1][1]["message"][1]["costs"] = [10, 11, 20]
    return msgpack.packb(raw)


def with_message(data, message):
    return encode(replace(decode(data, Envelope), message=message))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("leak", "finding"),
    [
        (with_extra_field, "a field that it does not declare"),
        (
            lambda data: with_message(data, PriceInterval(10, 11, 11)),
            "does not declare PriceInterval",
        ),
        (lambda data: with_message(data, Proposal(np.ones(8))), "Proposal.values holds more"),
        (lambda data: data + b"g1 costs 10", "not a Tieline message"),
    ],
)
def test_a_planted_leak_fails_the_audit(tmp_path, leak, finding):
    tieline.atc("atc6", runtime="local", out=tmp_path)
    assert tieline.audit(tmp_path).converged
    with (tmp_path / transcript.FILE).open("r+b") as file:
        frame = [frame for frame, _ in transcript.read_frames(file)][5]
        request, reply = frame.messages["z1"]
        file.seek(0, 2)
        file.write(replace(frame, messages={"z1": (request, leak(reply))}).packed())
    done = run_tieline("audit", tmp_path)
    assert done.returncode == 1
    assert "Zone z1, round 4" in done.stdout
    assert finding in done.stdout


def in_first_subproblem(data, reply):
    replies = decode(data, Envelope).message.replies
    return with_message(data, BatchReply((reply(replies[0]), *replies[1:])))


def with_extra_field_in_a_subproblem(data):
    raw = msgpack.unpackb(data)
    raw[1][1]["message"][1]["replies"][0][1]["levels"] = [10, 11, 20]
    return msgpack.packb(raw)


@pytest.mark.parametrize("name", ["linked periods", "unlinked periods"])
def test_a_leak_inside_a_batch_fails_the_audit(tmp_path, name):
    solve(name, runtime="local", out=tmp_path, max_rounds=5)
    assert tieline.audit(tmp_path).converged
    with (path := tmp_path / transcript.FILE).open("rb") as file:
        frames = [frame for frame, _ in transcript.read_frames(file)]
    field, clean = ("across" if name == "linked periods" else "values"), path.read_bytes()
    frame = [one for one in frames if field.encode() in one.messages["A"][1]][-1]
    request, reply = frame.messages["A"]
    leaks = {
        "a field that it does not declare": with_extra_field_in_a_subproblem(reply),
        "does not declare PriceInterval": in_first_subproblem(
            reply, lambda _: PriceInterval(1, 2, 2)
        ),
        f"{field} holds more": in_first_subproblem(
            reply, lambda own: replace(own, **{field: np.r_[getattr(own, field), 17.0]})
        ),
    }
    for finding, leak in leaks.items():
        path.write_bytes(clean + replace(frame, messages={"A": (request, leak)}).packed())
        result = tieline.audit(tmp_path)
        assert result.status == "undeclared"
        assert finding in result.message


def test_a_transcript_cut_short_fails_the_audit(tmp_path):
    tieline.atc("atc6", runtime="local", out=tmp_path)
    (path := tmp_path / transcript.FILE).write_bytes(path.read_bytes()[:2000])
    assert tieline.audit(tmp_path).status == "undeclared"


def test_the_disclosure_is_counted_by_zone_and_field(tmp_path):
    run = tieline.dispatch("atc6", method="exchange", runtime="local", out=tmp_path)
    row = (
        tieline.audit(tmp_path)
        .disclosed.set_index(["zone", "message", "field"])
        .loc["z1", "Proposal", "values"]
    )
    assert row.tolist() == [run.rounds, 2 * run.rounds, 16 * run.rounds]


@pytest.mark.parametrize("method", ["admm", "gauss-seidel", "exchange", "newton"])
def test_replies_give_away_the_marginal_offers(tmp_path, method):
    curve = piecewise((0, 0), (40, 400), (140, 2100))
    case = write_case(tmp_path, gencost=[curve, linear(30)], branch=[branch(1, 2), branch(1, 2)])
    tieline.dispatch(case, method=method, runtime="local", out=tmp_path / "run")
    result = tieline.audit(tmp_path / "run", case=case)
    inside = result.curve_points.query("zone == '1' and 41 < net_export < 139")
    assert len(inside)
    assert np.allclose(inside.price, 17, atol=0.01)
    assert result.zones.offer_prices["1"] == 2
    assert result.zones.offer_prices_hit["1"] >= 1
    other_costs = write_case(tmp_path, gencost=[linear(12.3456), linear(45.6789)])
    assert tieline.audit(tmp_path / "run", case=other_costs).zones.offer_prices_hit.sum() == 0


def test_price_intervals_are_order_prices(tmp_path):
    tieline.couple("dmc3", runtime="local", out=tmp_path)
    result, orders = (
        tieline.audit(tmp_path, case="dmc3"),
        tieline.couple("dmc3", method="central").orders,
    )
    for zone, points in result.curve_points.groupby("zone"):
        assert set(points.price) <= set(orders.price[orders.zone == zone])
        assert result.zones.offer_prices_hit[zone] == points.price.nunique()


def test_a_shared_period_is_scored_against_its_own_costs(tmp_path):
    tables = {
        "buses": "bus,zone\n1,A\n2,B",
        "lines": "line,from_bus,to_bus,reactance,capacity\nAB,1,2,0.1,500",
        "generators": "generator,bus,capacity,cost\na,1,200,10\nb,2,200,10",
        "loads": "load,bus,demand\nd1,1,50\nd2,2,50",
        "periods": "period,hours\nnight,1\nday,1",
        "generators-cost": "period,a\nnight,10\nday,30",
    }
    case = write_folder(tmp_path / "case", **tables)
    assert tieline.share(case, periods="day", runtime="local", out=tmp_path / "run").converged
    assert tieline.audit(tmp_path / "run", case=case).zones.offer_prices.tolist() == [2, 2]
