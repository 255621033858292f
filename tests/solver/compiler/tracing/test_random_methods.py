import pytest
from random_methods import campaign


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_random_methods_give_what_their_plain_calls_give(first):
    counts = campaign(range(first, first + 100))
    assert counts["compiled"] > 45
    assert counts["plain"] > 20
    assert not counts["asked for their widths"]
