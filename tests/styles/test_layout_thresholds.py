"""The rounding that a layout of bins forgives, with an input a little to either side of it."""

from types import SimpleNamespace as Stub

import pytest

from trajtemp.styles.layout import _spanning


@pytest.mark.parametrize(("length", "count"), [(10 + 0.85e-6, 10), (10 + 1.15e-6, 11)])
def test_a_box_just_over_a_whole_number_of_bins(length, count):
    assert _spanning(Stub(bin_width={"x": 1.0}), "x", 0, 0.0, length).count == count
