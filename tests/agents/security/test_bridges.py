import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tieline_agents.security.factors import bridges


@pytest.mark.parametrize("seed", range(30))
def test_a_bridge_is_an_edge_whose_loss_adds_a_component(seed):
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(1, 25))
    starts, ends = rng.integers(nodes, size=(2, int(rng.integers(0, 2 * nodes))))

    def components(kept):
        edges = np.ones(kept.sum()), (starts[kept], ends[kept])
        return connected_components(sparse.coo_array(edges, shape=(nodes, nodes)), False)[0]

    edges = np.arange(len(starts))
    expected = [components(edges != edge) > components(edges >= 0) for edge in edges]
    assert bridges(starts, ends, nodes).tolist() == expected
