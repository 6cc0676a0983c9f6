import pytest

import tieline
from tieline.inputs import bundled
from tieline.inputs.block_refusals import refuse_blocks_in_coupling
from tieline_protocol.errors import InputError

HEADER = "block,zone,side,price,quantity\n"


def with_blocks(name, folder, rows="night,A,sell,10,5\n"):
    (bundled.copy(name, folder) / "blocks.csv").write_text(HEADER + rows)
    return folder


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("dmc3", tieline.split),
        ("auction7", tieline.auction),
        ("auction7", lambda case: tieline.auction(case, pairing="proportional")),
        ("overlapping15", lambda case: tieline.share(case, runtime="local")),
        ("atc6", lambda case: tieline.partition(case, out=case / "out")),
    ],
)
def test_a_design_without_blocks_refuses_them_by_name(tmp_path, name, run):
    with pytest.raises(InputError, match=r"cannot honour block orders, .* has block night"):
        run(with_blocks(name, tmp_path))


def test_a_table_without_rows_is_no_obstacle(tmp_path):
    assert tieline.auction(with_blocks("auction7", tmp_path, rows="")).converged


def test_bands_refuse_blocks():
    with pytest.raises(InputError, match=r"bands cannot honour block orders, .* has block b1, b2"):
        refuse_blocks_in_coupling(tieline.load("blocks3"), "bands", ())


def test_a_plugged_in_market_may_stand_beside_blocks_but_not_have_any(tmp_path):
    (bundled.copy("blocks3", tmp_path) / "blocks.csv").write_text(
        "block,zone,side,price,period,quantity\nnight,z1,sell,10,1,5\n"
    )
    refuse_blocks_in_coupling(case := tieline.load(tmp_path), "cuts", ["z2"])
    with pytest.raises(InputError, match="zone z1 has block night"):
        refuse_blocks_in_coupling(case, "cuts", ["z1"])
