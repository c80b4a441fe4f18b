import airfoil_green
import allen_cahn
import american_option
import barrier_option
import bifurcations
import double_well
import exit_times
import fit_alpha
import lshape_modes
import narrow_escape
import numpy as np
import plume
import pytest
import two_laplacians
from matplotlib import pyplot
from scipy import integrate, linalg, sparse, special
from scipy.sparse.linalg import spsolve

import fraclap as fl
from benchmarks.cases.obstacles import cgmy_put


@pytest.fixture(autouse=True)
def a_picture_is_drawn():
    yield
    assert pyplot.get_fignums()
    pyplot.close("all")


def test_exit_times():
    assert exit_times.main(256, 512) == pytest.approx([0.4867] * 2, rel=0.006)


@pytest.mark.slow
def test_narrow_escape_agrees_with_the_poisson_kernel():
    def density(root):
        """Of the radius 1 + root², times the share of that circle that lies in the target."""
        radius = 1 + root**2
        share = 2 * np.arcsin(np.sqrt((1e-6 - root**4) / (4 * radius))) / np.pi
        return 4 / (np.pi * radius * np.sqrt(radius + 1)) * share

    chance, exact = narrow_escape.main(16, 128, 2), integrate.quad(density, 0, 1e-3**0.5)[0]
    assert abs(chance.value - exact) < 4 * chance.stderr < 0.01 * exact


@pytest.mark.slow
def test_the_green_function_is_reciprocal():
    there, back = airfoil_green.main(8, 64, 2**17)
    assert abs(there.value - back.value) < 4 * np.hypot(there.stderr, back.stderr) < 0.08 * there.value


@pytest.mark.slow
def test_the_lshapes_modes():
    values, _ = np.transpose(lshape_modes.main(256, 768))
    assert values == pytest.approx([2.43265, 3.3813, 3.9545, 5.0078], rel=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no longer resolves")
def test_the_bifurcation_diagrams():
    gelfand, pitchforks = bifurcations.main(256, 256)
    assert gelfand.folds == pytest.approx([0.41606888]) and gelfand.parameter[-1] < 0.15
    assert pitchforks.bifurcations == pytest.approx([1.15777388, 2.75475474, 4.31680107])


@pytest.mark.slow
def test_allen_cahn_reaches_its_steady_state():
    u, steady = allen_cahn.main(256, 512)
    assert u([-0.4, 0], 1) < -0.3 and u([-0.4, 0], allen_cahn.T) == pytest.approx(steady([-0.4, 0]), rel=1e-2)


@pytest.mark.slow
def test_the_brownian_escape_from_a_double_well_agrees_with_its_integral():
    times, x = double_well.main((0.1,), 256, 512), np.linspace(-2, 0, 200_001)
    weight = np.exp((x**4 / 4 - x**2 / 2) / 0.1)
    masses = integrate.cumulative_trapezoid(1 / weight, x, initial=0) / 0.1
    scale, mixed = (integrate.cumulative_trapezoid(each, x, initial=0) for each in (weight, weight * masses))
    assert times[2.0] == pytest.approx([(mixed[-1] * scale / scale[-1] - mixed)[100_000]], rel=1e-4)
    assert times[1.0] < times[1.5] < times[2.0]


@pytest.mark.slow
def test_the_brownian_plume_agrees_with_finite_differences():
    jumping, brownian = plume.main(M=256, P=3072)
    h = 1 / 50
    x, y = np.meshgrid(np.arange(-49, 100) * h, np.arange(-49, 50) * h, indexing="ij")

    def along_axes(stencil):
        first, second = (sparse.diags(stencil, [-1, 0, 1], (n, n)) for n in x.shape)
        return sparse.kron(first, sparse.eye(x.shape[1])), sparse.kron(sparse.eye(len(x)), second)

    dx, dy = along_axes([-0.5 / h, 0, 0.5 / h])
    matrix = dx + sparse.diags(0.5 * np.sin(3 * x).ravel()) @ dy - 0.1 / h**2 * sum(along_axes([1.0, -2, 1]))
    expected = spsolve(matrix.tocsc(), np.exp(-(x**2 + y**2) / 0.08).ravel() / (0.08 * np.pi))
    found = brownian(np.stack([x, y], axis=-1)).ravel()
    assert np.linalg.norm(found - expected) < 0.005 * np.linalg.norm(expected)
    assert jumping([0.2, 0]) > brownian([0.2, 0])


@pytest.mark.slow
def test_the_barrier_option_agrees_with_finite_differences():
    option = barrier_option
    low, high = np.log(option.BARRIERS)

    def exponent(k):
        """CGMY's characteristic exponent, for G = M."""
        powers = (option.RATE - 1j * k) ** option.Y + (option.RATE + 1j * k) ** option.Y
        return (option.C * special.gamma(-option.Y) * (powers - 2 * option.RATE**option.Y)).real

    def price(n):
        """The matrix has that exponent at the wavenumber of second differences."""
        x, h = np.linspace(low, high, n + 1)[1:-1], (high - low) / n
        row = np.fft.ifft(exponent(2 / h * np.sin(np.pi * np.arange(2**16) / 2**16))).real[: n - 1]
        slopes = (np.eye(n - 1, k=1) - np.eye(n - 1, k=-1)) / (2 * h)
        generator = linalg.toeplitz(row) + (option.INTEREST - exponent(-1j)) * slopes
        values = linalg.expm(option.T * generator) @ np.maximum(np.exp(x) - option.STRIKE, 0)
        return np.exp(-option.INTEREST * option.T) * np.interp(np.log(option.SPOT), x, values)

    jumping, brownian = option.main()
    assert jumping == pytest.approx(2 * price(400) - price(200), rel=1e-3) and brownian < 0.98 * jumping
    # Without barriers, the discounted share keeps its price.
    share = fl.solve(option.knock_out_call().replace(initial="exp(x)", g="exp(x)"), M=256, P=128)
    assert share(np.log(option.SPOT), option.T) == pytest.approx(option.SPOT, rel=1e-5)


@pytest.mark.slow
def test_the_american_put_agrees_with_finite_differences_and_a_binomial_tree():
    option, steps = american_option, 2000
    coarse, fine = (
        np.interp(np.log(option.SPOT), x, u[-1]) for x, u in (cgmy_put(n, option) for n in (48, 96))
    )
    up, growth = (
        np.exp(np.sqrt(option.VARIANCE * option.T / steps)),
        np.exp(option.INTEREST * option.T / steps),
    )
    chance, tree = (growth - 1 / up) / (up - 1 / up), np.zeros(steps + 2)
    for k in range(steps, -1, -1):
        waiting = (chance * tree[1:] + (1 - chance) * tree[:-1]) / growth
        tree = np.maximum(option.STRIKE - option.SPOT * up ** np.arange(-k, k + 1, 2), waiting)
    assert option.main() == pytest.approx([2 * fine - coarse, tree[0]], rel=1e-3)


@pytest.mark.slow
def test_the_spectral_and_the_integral_operator_differ_as_their_formulas_do():
    spectral, integral = two_laplacians.main(256, 256)
    assert [spectral, integral] == pytest.approx([0.742453745, 1], rel=1e-4)


@pytest.mark.slow
def test_the_fit_finds_the_order_and_the_intensity_behind_walks():
    fit = fit_alpha.main(256, 512)
    for name, true in fit_alpha.TRUE.items():
        assert abs(fit.values[name] - true) < fit.errors[name] < 0.15
