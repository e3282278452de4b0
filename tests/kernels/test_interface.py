import jax
import numpy as np
import pytest

from jaxtsad_kernels import check, offset_subtraction, topk_attention
from jaxtsad_kernels.cases import CASES, offset_case, topk_case, with_gradients

OFFSET, TOPK = offset_case(5, 2), topk_case(3, 6, heads=2, depth=4)
ROWS, TOKENS = np.ones((5, 2), "float32"), np.ones((6, 2, 4), "float32")


def test_a_fleet_has_its_own_weights_and_a_batch_shares_its_memory():
    q, k, v, _ = TOPK.inputs(4)
    arrays = q.reshape(2, 2, 3, 2, 4), k[:2], v.reshape(2, 2, 6, 2, 4), np.float32([[1, 2, 3], [3, 0, -1]])

    def results(function):
        fleet = jax.vmap(jax.vmap(function, (0, None, 0, None)))
        return jax.jit(with_gradients(fleet))(arrays[0], *arrays)

    assert check.largest_error(results(TOPK.operator), results(TOPK.reference)) < 1e-5


def test_shapes_broadcast_and_whole_numbers_become_floats_even_without_jit():
    a, b = np.arange(12).reshape(2, 3, 2), np.array([[1], [4], [9]])
    with jax.disable_jit():
        out = offset_subtraction(a, b, reach=1)
    assert out.dtype == "float32"
    np.testing.assert_array_equal(out, [[[-1, 0], [1, -1], [0, 1]], [[2, 3], [-1, 0], [1, 2]]])


def test_float64_keeps_its_precision():
    with jax.enable_x64():
        identity = np.eye(2)[:, None]
        out = topk_attention(np.array([[[1, 1 + 1e-12]]]), identity, identity, ratios=(0.5,))
        np.testing.assert_array_equal(out, [[[0, 1]]])
        assert offset_subtraction(np.array([[1 + 1e-12]]), np.ones((1, 1))) > 0


def test_an_empty_batch_gives_an_empty_result():
    assert offset_subtraction(np.ones((0, 5, 2)), ROWS).shape == (0, 5, 2)
    assert topk_attention(np.ones((0, 3, 2, 4)), TOKENS, TOKENS).shape == (0, 3, 2, 4)


def test_many_keys():
    case = topk_case(2, 2100, heads=1, depth=4)
    arrays = case.inputs(1)
    assert check.largest_error([case.operator(*arrays)], [jax.jit(case.reference)(*arrays)]) < 1e-5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: offset_subtraction(ROWS, ROWS, reach=-1), "reach must"),
        (lambda: offset_subtraction(ROWS, ROWS, reach=1.5), "reach must"),
        (lambda: offset_subtraction(ROWS[0], ROWS[0]), "rows, channels"),
        (lambda: offset_subtraction(ROWS, ROWS[:3]), "broadcast"),
        (lambda: offset_subtraction(ROWS, ROWS, implementation="cuda"), "one of .*triton"),
        (lambda: offset_subtraction(ROWS, ROWS, interpret=True), "interpret=True needs"),
        (lambda: topk_attention(TOKENS, TOKENS, TOKENS, ratios=()), "ratios must"),
        (lambda: topk_attention(TOKENS, TOKENS, TOKENS, ratios=(67,)), "ratios must"),
        (lambda: topk_attention(TOKENS, TOKENS, TOKENS, weights=np.ones(2)), "one a ratio"),
        (lambda: topk_attention(TOKENS, TOKENS, TOKENS[:3]), "keys, heads, depth"),
        (lambda: topk_attention(TOKENS, TOKENS[:0], TOKENS[:0]), "at least one key"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("error", "code", "verdict"), [(0, 0, "ok"), (0.01, 1, "wrong"), (np.nan, 1, "wrong")]
)
def test_the_check_command_tells_right_from_wrong(error, code, verdict, monkeypatch, capsys):
    case = OFFSET._replace(operator=lambda a, b, **options: offset_subtraction(a, b + error, **options))
    monkeypatch.setitem(CASES, "small", case)
    assert check.main(["--cases", "small", "--batch", "2", "--repeats", "1", "--dtypes", "float32"]) == code
    assert capsys.readouterr().out.endswith(f"| {verdict} |\n")
