import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

import onehop
from onehop.algorithms.steps import common_step
from onehop.coordinator.engine.placement import Resources, count_hosts, place
from onehop.world.layout import Area, spread

LAYOUT = spread(Area((0, 1000), (0, 1000)), 4000, "random", 1, {})


@given(st.integers(1, 50))
def test_patches_are_equal_and_keep_neighbours_together(hosts):
    host_of = place(LAYOUT, hosts).host_of
    assert np.ptp(np.bincount(host_of, minlength=hosts)) <= 1
    nearest = KDTree(LAYOUT.points).query(LAYOUT.points, k=2)[1][:, 1]
    assert (host_of == host_of[nearest]).mean() > 0.9


def test_a_packing_that_will_not_fit_is_refused_with_one_that_will():
    laptop = Resources(cores=4, memory=8e9)
    with pytest.raises(onehop.InputError, match="10,000 actors") as refusal:
        count_hosts(10_000, 1, laptop)
    offered = int(re.search(r"--nodes-per-actor (\d+) or more", str(refusal.value))[1])
    assert 1 < count_hosts(10_000, offered, laptop) < 110
    assert (count_hosts(13, None, laptop), count_hosts(10_000, None, laptop)) == (13, 4)


@given(
    st.sampled_from([0.04, 0.1, 0.25, 0.4, 1.0, 30.0]),
    st.sampled_from([0, 1_700_000_000]),
    st.lists(st.integers(0, 5000), max_size=30),
)
def test_the_step_of_a_sparse_log_is_found(step, start, indices):
    assert common_step(start + step * np.array([7, 8, *indices])) == step
