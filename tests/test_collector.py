import gc

import pytest

from rs_jax import collector


@pytest.mark.parametrize("is_enabled", [False, True])
def test_the_collector_is_left_as_it_was(is_enabled):
    (gc.enable if is_enabled else gc.disable)()
    frozen = gc.get_freeze_count()
    with collector.paused():
        assert not gc.isenabled()
    after = gc.isenabled()
    gc.enable()
    assert after == is_enabled and gc.get_freeze_count() == frozen
