"""A kernel's other forms with arrays in its rows: packed calls, derivatives, ufuncs and Dask."""

import inspect
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numlift

uniform = np.random.default_rng(8).uniform
u, v = uniform(-1, 1, (2, 6, 3))
m = uniform(-1, 1, (6, 3, 3))


def oscillator(**options):
    shapes = {"p": 3, "q": 3, "m": (3, 3)}
    return numlift.compile(
        "dp = q; dq = -m @ p*t", ["t", "p", "q", "m"], outputs=["dp", "dq"], row_shapes=shapes, **options
    )


def test_packed_arguments_may_be_cut_anywhere():
    rates, y = oscillator(), np.concatenate([u[0], v[0]])
    wanted = np.concatenate([v[0], -m[0] @ u[0] * 2])
    for values in (
        (2, y, m[0]),
        (2.0, *y, m[0].ravel()),
        ([2, y[0]], y[1:], *m[0]),
        (2, u[0], v[0], m[0].tolist()),
    ):
        assert_allclose(rates.packed(*values), wanted, strict=True)
    assert_allclose(rates.packed(2, y, m[0], out=y), wanted)
    with pytest.raises(numlift.ArgumentError, match="16 values in all, but the arguments hold 7"):
        rates.packed(2, y)
    with pytest.raises(numlift.ArgumentError, match=r"`m` has the shape \(1, 9\)"):
        rates.packed(2, y, m[0].reshape(1, 9))


def test_packed_arrays_of_other_types():
    p = np.array([1j, 2, 3])
    wanted = np.concatenate([v[0], -m[0] @ p])
    for values in (p,), (1j, [2.0, 3.0]), (1j, 2, 3):
        assert_allclose(oscillator().packed(1, *values, v[0], m[0]), wanted, strict=True)
    whole = oscillator(typed=True).packed(1, [2**60 + 1, 0, 0], np.int32([1, 2]), 3, np.eye(3, dtype=int))
    assert whole.tolist() == [1, 2, 3, -(2**60) - 1, 0, 0]


def test_an_array_of_open_length_takes_a_packed_argument_of_its_own():
    rates = numlift.compile("k*cumsum(y)", ["t", "y", "k"], row_shapes={"y": -1})
    for length in 3, 5, 100, 3, 200:
        y = uniform(0, 1, length)
        assert_allclose(rates.packed(0, y, 2), 2 * y.cumsum(), strict=True)
    for length in 3, 5, 80:
        assert_array_equal(rates.jacobian("y")(0, np.ones(length), 2), 2 * np.tri(length))
    with pytest.raises(numlift.ArgumentError, match="`y` has no fixed size"):
        rates.packed([0.0, 1, 2])
    with pytest.raises(numlift.ArgumentError, match=r"\(2, 3\)"):
        rates.packed(0, np.ones((2, 3)), 2)


def test_a_packed_table_may_change_its_axes():
    total = numlift.compile("k*sum(t)", ["k", "t"])
    for table in u, u[0], m:
        assert_allclose(total.packed(2, numlift.Table(table)), [2 * table.sum()])


def test_a_stiff_solver_and_an_integrator_take_row_arrays():
    integrate, linalg = pytest.importorskip("scipy.integrate"), pytest.importorskip("scipy.linalg")
    rates = numlift.compile("m @ y", ["t", "y", "m"], row_shapes={"y": 3, "m": (3, 3)})
    for sparse in False, True:
        options = {"jac": rates.jacobian("y", sparse=sparse), "args": (m[0],), "rtol": 1e-9, "atol": 1e-11}
        path = integrate.solve_ivp(rates.packed, (0, 1), u[0], "Radau", **options).y
        assert_allclose(path[:, -1], linalg.expm(m[0]) @ u[0], rtol=1e-7)
    slopes = oscillator().jacobian(["q", "t", "p"])(2, u[0], v[0], m[0])
    wanted = np.block([[np.eye(3), np.zeros((3, 4))], [np.zeros((3, 3)), -m[0] @ u[0, :, None], -2 * m[0]]])
    assert_allclose(slopes, wanted, strict=True)
    square = numlift.compile("dot(p, p)", row_shapes={"p": 2}).low_level()
    assert_allclose(integrate.nquad(square, [(0, 1), (0, 2)])[0], 10 / 3)


def test_the_shapes_of_gradients():
    x, w = uniform(1, 2, (2, 4, 5))
    slopes = numlift.compile("a*x^2 + dot(p, p)", ["x", "a", "p"], row_shapes={"p": 3}).gradient(
        ["p", "a", "x"]
    )
    wanted = np.concatenate([np.broadcast_to(2 * u[0], (4, 5, 3)), np.stack([x**2, 6 * x], -1)], -1)
    assert_allclose(slopes(x, 3, u[0]), wanted, strict=True)
    assert_allclose(slopes(p=u[0], a=3, x=x[0, 0]), wanted[0, 0], strict=True)
    assert slopes(x[:0], 3, u[0]).shape == (0, 5, 5)
    out = np.empty_like(wanted)
    assert pickle.loads(pickle.dumps(slopes))(x, 3, u[0], out=out) is out
    assert_allclose(out, wanted)
    assert list(inspect.signature(slopes).parameters)[:3] == ["x", "a", "p"]

    loss = numlift.compile("sum(a*x*w)", ["a", "x", "w"]).gradient(["a", "w"])
    assert_allclose(loss(2.0, x, w[0]), [(x * w[0]).sum(), *2 * x.sum(0)], strict=True)
    turn = numlift.compile("m @ u", row_shapes={"m": (3, 3), "u": 3})
    assert_allclose(turn.gradient("u")(m, u), m, strict=True)
    assert numlift.compile("a*1i + b").gradient(["a", "b"])(1, 2).tolist() == [1j, 1]


def test_minimize_takes_a_gradient():
    optimize = pytest.importorskip("scipy.optimize")
    source = "sum(100*(p[1:] - p[:-1]^2)^2 + (1 - p[:-1])^2)"
    valley, start = numlift.compile(source, row_shapes={"p": -1}), uniform(0, 1, 5)
    assert_allclose(valley.gradient("p")(start), optimize.rosen_der(start), strict=True)
    assert_allclose(optimize.minimize(valley, start, jac=valley.gradient("p")).x, 1, rtol=1e-5)


def test_a_gradient_needs_one_output_and_known_names():
    with pytest.raises(numlift.UnknownNameError, match="`y`"):
        numlift.compile("x").gradient("y")
    for kernel, names in (oscillator(), "t"), (numlift.compile("x"), []):
        with pytest.raises(numlift.ArgumentError):
            kernel.gradient(names)
    adding = numlift.compile("grid[k] += 1; x^2")
    for derivative in adding.gradient, adding.jacobian:
        with pytest.raises(numlift.WrongTypeError, match="`grid` is an accumulator"):
            derivative("x")


@pytest.mark.parametrize(
    ("source", "shapes", "signature", "data", "wanted"),
    [
        ("m @ u", {"m": (3, 3), "u": 3}, "(3,3),(3)->(3)", (m[0], u), u @ m[0].T),
        ("[x, 2*x]", {}, "()->(2)", (u,), np.stack([u, 2 * u], -1)),
        ("cumsum(u)*k", {"u": -1}, "(n0),()->(n0)", (u.T, 2), 2 * u.T.cumsum(1)),
        ("cumsum(u)", {"u": -1}, "(n0)->(n0)", (np.ones((2, 99), "i2"),), np.ones((2, 99)).cumsum(1)),
        ("dot(u, v)", {"u": -1, "v": -1}, "(n0),(n1)->()", (u[:, None], 1j * v), u @ v.T * 1j),
        ("u[1:] - u[:-1]", {"u": -1}, "(n0)->(n1)", (u.T,), np.diff(u.T)),
        ("transpose(a)", {"a": (2, -1)}, "(2,n0)->(n0,2)", (m[:, :2],), m[:, :2].swapaxes(1, 2)),
        ("det(a)", {"a": (-1, -1)}, "(n0,n1)->()", (m[:, :2, :2],), np.linalg.det(m[:, :2, :2])),
        ("2*u", {"u": 3}, "(3)->(3)", (u[:0],), u[:0]),
    ],
)
def test_a_generalised_ufunc(source, shapes, signature, data, wanted):
    ufunc = pickle.loads(pickle.dumps(numlift.compile(source, row_shapes=shapes).ufunc))
    assert ufunc.signature == signature
    assert_allclose(ufunc(*data), wanted, strict=True)
    assert_allclose(ufunc(*data, out=np.empty_like(wanted, order="F")), wanted)


def test_a_generalised_ufunc_follows_numpys_rules():
    product = numlift.compile("cross(u, v)", row_shapes={"u": 3, "v": 3}, typed=True).ufunc
    assert_allclose(product(u.T, v.T, axes=[0, 0, 0]), np.cross(u, v).T)
    assert product(np.float32(u), np.float32(v)).dtype == np.float32
    both = u.copy()
    assert_allclose(product(both, both[::-1], out=both), np.cross(u, u[::-1]))
    with pytest.raises(ValueError, match="dimension"):
        product(u, 1.0)
    with pytest.raises(numlift.WrongTypeError, match="mask"):
        product(np.ma.masked_less(u, 0), v)
    with pytest.raises(numlift.Error, match="3"):
        numlift.compile("dot(u, v)", row_shapes={"u": -1, "v": -1}).ufunc(u, v[:, :2])
    with pytest.raises(numlift.ArgumentError, match="room for"):
        numlift.compile("u[1:]", row_shapes={"u": -1}).ufunc(u, out=np.empty_like(u))
    with pytest.raises(numlift.RunError):
        numlift.compile("u[k]", row_shapes={"u": -1}).ufunc(u, 3)
    with pytest.raises(numlift.WrongTypeError, match="`grid` is an accumulator"):
        _ = numlift.compile("grid[k] += 1; k").ufunc


def test_a_generalised_ufunc_refuses_what_pandas_would_garble():
    pd = pytest.importorskip("pandas")
    sums = numlift.compile("cumsum(u)", row_shapes={"u": -1}).ufunc
    assert sums(pd.Series([1, 2], ["p", "q"])).to_dict() == {"p": 1, "q": 3}
    for value in pd.DataFrame(m[0]), pd.Series([1, None, 3], dtype="Float64"):
        with pytest.raises(numlift.WrongTypeError, match="the kernel itself"):
            sums(value)


def test_a_generalised_ufunc_under_xarray_and_dask():
    xr, da = pytest.importorskip("xarray"), pytest.importorskip("dask.array")
    scaled = numlift.compile("mass*v/norm(v)", row_shapes={"v": 3}).ufunc
    speed = xr.DataArray(v.T, {"particle": range(6)}, ["axis", "particle"])
    mass = xr.DataArray(u[::-1, 0], {"particle": range(5, -1, -1)})
    wanted = u[:, :1] * v / np.linalg.norm(v, axis=1, keepdims=True)
    dims = {"input_core_dims": [[], ["axis"]], "output_core_dims": [["axis"]], "join": "inner"}
    for data, way in (
        (speed, "forbidden"),
        (speed.chunk(particle=2), "allowed"),
        (speed.chunk(particle=2), "parallelized"),
    ):
        result = xr.apply_ufunc(scaled, mass, data, dask=way, output_dtypes=[float], **dims)
        assert_allclose(result.sortby("particle"), wanted)
    assert_allclose(scaled(u[:, 0], da.from_array(v, 2)).compute(), wanted, strict=True)


@pytest.fixture
def on_dask():
    da = pytest.importorskip("dask.array")
    from numlift.dask import apply

    def run(kernel, *arrays, chunks):
        lazy = apply(
            kernel, *[da.from_array(each, chunks) if type(each) is np.ndarray else each for each in arrays]
        )
        results = da.compute(lazy)[0]
        for promised, result in zip(lazy, results) if isinstance(lazy, tuple) else [(lazy, results)]:
            assert (promised.shape, promised.dtype) == (result.shape, result.dtype)
        return results

    return run


@pytest.mark.parametrize("chunks", [1, 2, -1])
def test_row_arrays_and_tables_on_dask(on_dask, chunks):
    source = "p = m @ u - mean(u, rows=all); q = sum(outer(u, u), rows=all); r = t[k, 1] + norm(u)"
    kernel = numlift.compile(source, ["m", "u", "t", "k"], outputs=[*"pqr"], row_shapes={"m": (3, 3), "u": 3})
    k = np.arange(6)[::-1]
    for table in v, v.tolist(), numlift.Table(v):
        p, q, r = on_dask(kernel, m[0], u, table, k, chunks=chunks)
        assert_allclose(p, u @ m[0].T - u.mean(0), strict=True)
        assert_allclose(q, u.T @ u, strict=True)
        assert_allclose(r, v[k, 1] + np.linalg.norm(u, axis=1), strict=True)
    lines = uniform(0, 1, (3, 2, 70))
    sums = numlift.compile("cumsum(x)", row_shapes={"x": -1})
    assert_allclose(on_dask(sums, lines, chunks=(chunks, 1, 40)), lines.cumsum(-1), strict=True)
    assert_allclose(on_dask(sums, lines[0, 0], chunks=40), lines[0, 0].cumsum(), strict=True)


@pytest.mark.parametrize("chunks", [1, 4, -1])
def test_accumulators_on_dask(on_dask, chunks):
    x, start = uniform(0, 3, (5, 6)), np.ones((3, 2), "i2")
    wanted = start.copy()
    np.add.at(wanted, (x.astype(int), (x > x.mean()).astype(int)), 1)
    adding = "counts[x, x > mean(x)] += 1"
    assert_array_equal(
        on_dask(numlift.compile(adding, ["x", "counts"]), x, start, chunks=chunks), wanted, strict=True
    )
    kernel = numlift.compile(f"{adding}; p = sum(x, axis=0); q = 2*x", ["x", "counts"], outputs=["p", "q"])
    p, q, counts = on_dask(kernel, x, start, chunks=chunks)
    assert_allclose(p, x.sum(0))
    assert_array_equal(q, 2 * x)
    assert_array_equal(counts, wanted, strict=True)
    assert (start == 1).all()


def test_a_dask_graph_that_runs_twice_adds_once():
    da = pytest.importorskip("dask.array")
    from numlift.dask import apply

    counts = np.zeros(2)
    lazy = apply(numlift.compile("counts[k] += 1", ["k", "counts"]), da.arange(9, chunks=2) % 2, counts)
    assert lazy.compute().tolist() == lazy.compute().tolist() == [5, 4]
    assert not counts.any()


def test_a_derivative_through_a_reduction_needs_one_chunk(on_dask):
    w, k, y = uniform(0, 1, 4), np.arange(10) % 4, uniform(0, 1, 10)
    kernel = numlift.compile("loss = sum((w[k] - y)^2)", ["w", "k", "y"], derivatives="w")
    with pytest.raises(numlift.ArgumentError, match="parts"):
        on_dask(kernel, w, k, y, chunks=3)
    loss, slopes = on_dask(kernel, w, k, y, chunks=-1)
    assert_allclose(loss, ((w[k] - y) ** 2).sum())
    assert_allclose(slopes, np.bincount(k, 2 * (w[k] - y)), strict=True)


def test_a_gradient_joins_values_with_an_axis_of_one():
    x, m = np.ones((4, 3)), np.arange(12.0).reshape(4, 3)
    kernel = numlift.compile("sum(x*m, axis=1, keepdims=True) - k", ["x", "m", "k"])
    assert kernel.gradient(["x"])(x, m, np.ones((4, 1))).tolist() == m[:, None].tolist()


def test_a_loss_of_one_row_has_a_derivative_by_a_long_table():
    slopes = numlift.compile("diff(sum((w[k] - x)^2), w)", ["w", "k", "x"])(np.ones(100), 1, 3.0)
    assert slopes.tolist() == [0, -4] + [0] * 98


def test_a_derivative_by_a_float32_table_is_summed_in_float64():
    w, x = np.zeros(100, np.float32), np.full(300_000, 0.1, np.float32)
    slopes = numlift.compile("diff(sum(w[0]*x), w)", ["w", "x"], typed=True)(w, x)
    assert slopes.dtype == np.float32 and slopes[0] == np.float32(x.sum(dtype=float))
