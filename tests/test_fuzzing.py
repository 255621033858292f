import fuzzing
import pytest


@pytest.mark.parametrize("kind", fuzzing.KINDS, ids=lambda kind: kind.__name__)
def test_any_input_gives_a_result_or_an_error_of_ours(kind, tmp_path):
    seeds = range(1000 if kind is fuzzing.table else 150)
    assert {fuzzing.is_accepted(kind, seed, tmp_path) for seed in seeds} == {True, False}
