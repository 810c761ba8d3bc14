"""Inputs that the fuzzer found to break something."""

import pytest

from tests.support.decoding import SAMPLES
from tests.survival.targets import examine

FINDINGS = [
    ("table", b"lab;x_m;u_;2\n")  # an uncertainty's heading with no name
]


@pytest.mark.parametrize(("target", "data"), [*FINDINGS, *SAMPLES.items()])
def test_it_is_read_or_refused_in_good_order(target, data):
    examine(target, data)
