"""The table of the splits that led to a result."""

import numpy as np

from tieline.central.splitting import Split
from tieline.output.tables.stacking import concatenated
from tieline_agents.data.schedule_tables import Columns
from tieline_protocol.exchange_network import ExchangeNetwork


def split_tables(network: ExchangeNetwork, splits: list[Split]) -> dict[str, Columns]:
    """Empty if the market was never split."""
    return concatenated(
        [{"splits": _split_table(network, number, one)} for number, one in enumerate(splits, 1)]
    )


def _split_table(network: ExchangeNetwork, number: int, one: Split) -> Columns:
    period, zone = divided = np.nonzero(one.divided)
    zones = np.array(network.zones, object)
    types = np.array(["neutral", "export", "import"], object)  # Indexed by a sign: 0, 1, -1.
    return {
        "period": np.array(network.periods, object)[period],
        "split": np.full(len(zone), number),
        "sub_market": zones[one.part[divided]],
        "zone": zones[zone],
        "price": one.price[divided],
        "net_position": one.net_position[divided],
        "congestion_index": one.congestion_index[divided],
        "area_type": types[np.sign(one.congestion_index[divided]).astype(np.int64)],
        "virtual_bid": np.maximum(one.virtual_order[divided], 0),
        "virtual_offer": np.maximum(-one.virtual_order[divided], 0),
    }
