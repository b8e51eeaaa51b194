import numpy as np

from rs_jax.numerics.ties import tied_at


def test_only_values_within_rounding_of_the_largest_are_made_equal():
    near, apart = np.nextafter(1e3, np.inf), 1e3 * (1 + 1e-12)
    assert tied_at(near, np.array([1.0, 1e3, near])).argmax() == 1
    assert tied_at(apart, np.array([1.0, 1e3, apart])).argmax() == 2
