"""Equations against NumPy, their derivatives against the complex step, and their errors."""

import random

import numpy as np
import pytest

import metapop as mp
from metapop._kernels import plan

read = mp.LocalMap.from_equations
pytestmark = pytest.mark.filterwarnings("ignore:no equation uses")


def size(a):
    return np.where(np.real(a) < 0, -a, a)


#: Each form's text and its value, which also holds for a complex step. None has a pole or a NaN.
FORMS = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "({}*{})": lambda a, b: a * b,
    "({}*{} + {}*{})": lambda a, b, c, d: a * b + c * d,
    "({}*{} - {}*{})": lambda a, b, c, d: a * b - c * d,
    "({}*{}*({} - {}))": lambda a, b, c, d: a * b * (c - d),
    "({}/(2 + {}*sin({})**2*0 + cos({})))": lambda a, b, c, d: a / (2 + np.cos(d)),
    "({}/(3 + sin({})*cos({})))": lambda a, b, c: a / (3 + np.sin(b) * np.cos(c)),
    "({}*exp(sin({})*(1 - cos({}))))": lambda a, b, c: a * np.exp(np.sin(b) * (1 - np.cos(c))),
    "({}*exp(sin({})*tanh({})))": lambda a, b, c: a * np.exp(np.sin(b) * np.tanh(c)),
    "(-{}^2)": lambda a: -(a * a),
    "(1 + abs({}))**-3": lambda a: (1 + size(a)) ** -3.0,
    "(0.5 + abs({}))^tanh({})": lambda a, b: (0.5 + size(a)) ** np.tanh(b),
    "exp(-abs({}))": lambda a: np.exp(-size(a)),
    "expm1(sin({}))": lambda a: np.exp(np.sin(a)) - 1,
    "log(0.1 + abs({}))": lambda a: np.log(0.1 + size(a)),
    "sqrt(1 + abs({}))": lambda a: np.sqrt(1 + size(a)),
    "min({}, {} + 0.013)": lambda a, b: np.where(np.real(a) < np.real(b) + 0.013, a, b + 0.013),
    "max({}, {} + 0.013)": lambda a, b: np.where(np.real(a) > np.real(b) + 0.013, a, b + 0.013),
    "where({} >= {} + 0.013, {}, {})": lambda a, b, c, d: np.where(np.real(a) >= np.real(b) + 0.013, c, d),
}


def expression(rng, depth, made):
    """Text, and a function of the names' values. Earlier parts come back, as common subexpressions."""
    if made and rng.random() < 0.1:
        return rng.choice(made)
    if not depth or rng.random() < 0.15:
        name = rng.choice(["u", "v", "u", "v", "a", "b", "1", "0.7", "2.5e-1"])
        return name, lambda values: values[name] if name in values else float(name)
    form, function = rng.choice(list(FORMS.items()))
    texts, parts = zip(*(expression(rng, depth - 1, made) for _ in range(form.count("{}"))), strict=True)
    made.append((f"({form.format(*texts)})", lambda values: function(*(part(values) for part in parts))))
    return made[-1]


@pytest.mark.parametrize("seed", range(60))
def test_random_equations_and_their_jacobians(seed):
    rng, made = random.Random(seed), []
    (first, f), (second, g) = expression(rng, 3, made), expression(rng, 2, made)
    x = np.random.default_rng(seed).uniform(0, 2, (601, 2))  # more than one tile, and no whole vector
    given = {"a": 0.8, "b": np.linspace(-1, 2, len(x))}
    local = read({"u": f"{first} + 1", "v": second}, **given)

    def expected(x):
        values = {"u": x[:, 0], "v": x[:, 1], **given}
        found = np.stack(np.broadcast_arrays(f(values) + 1, g(values), x[:, 0])[:2], axis=-1)
        return np.where(np.real(found) < 0, 0, found)

    np.testing.assert_allclose(local(x), expected(x), rtol=1e-10, atol=1e-11)
    slopes = np.stack([np.imag(expected(x + 1e-30j * step)) * 1e30 for step in np.eye(2)], axis=-1)
    off_the_edge = abs(expected(x)) > 1e-9
    np.testing.assert_allclose(local.jacobian(x)[off_the_edge], slopes[off_the_edge], rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "reach"), [("sin", 1e6), ("cos", 1e6), ("sin", 7), ("cos", 7), ("tanh", 20)]
)
def test_functions_are_right_to_rounding(name, reach):
    x = np.concatenate([np.geomspace(1e-300, 1, 500), np.random.default_rng(1).uniform(0, reach, 5000)])
    for sign in "+-":
        exact = abs(getattr(np, name)(x))
        np.testing.assert_allclose(read(f"abs({name}({sign}x))")(x), exact, rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("9 - x - 1", 5),
        ("18/x/2", 3),
        ("2^x^2", 512),
        ("10 + -x**2", 1),
        ("2**-x*8", 1),
        ("30 + (-x)^k", 3),
        ("(x > 2) + (x <= 3) + (x == 3) + (x != 3) + (1 + x < 4)", 3),
        ("max(1, x, 2) × min(9, 4, x) − 1", 8),
        ("1 - cos(pi*x)", 2),
        ("1 - x", 0),
    ],
)
def test_precedence_and_meaning(text, value):
    assert read(text, k=3)(3.0) == pytest.approx(value, rel=1e-14)


def test_shared_terms_and_constants_cost_no_instructions():
    from metapop.local.equations.maps import _compile

    local = read("exp(a*x)*(2*3 + sqrt(a)) + log(a)*exp(x*a)", a=2)
    assert len(_compile(local._text).programs[0]) == 3  # a·x, its exp, and a sum of two products


def test_slopes_at_the_edge_are_their_limits():
    assert read("x*exp(r*(1 - x^theta))", r=2, theta=0.3).jacobian(0) == pytest.approx(np.exp(2))
    assert read("2*x/(1 + sqrt(x))").jacobian(0) == 2
    assert read("sqrt(max(x - 1, 0))").jacobian(0.5) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("grwth*x", "character 1: unknown name 'grwth'. Did you mean 'growth'"),
        ("growth*X", "Did you mean 'x'"),
        ("ln(x)", "unknown function 'ln'. Did you mean 'log'"),
        ("x*(1 - x", r"character 9: expected an operator or \), found the end\n    x\*\(1 - x\n {12}\^"),
        ("2x", r"character 2.*write \* for a product"),
        ("np.exp(x)", "without a prefix"),
        ("__import__('os')", "unknown function"),
        ("exp(x, 2)", "exp takes 1 argument, got 2"),
        ("0 < x < 1", "do not chain"),
        ("", "found the end"),
        ("1e999*x", "too large"),
        ("x*log(1 - growth)", "infinite or undefined, with growth=2"),
        ("(" * 5000 + "x" + ")" * 5000, "nested more than 100 deep"),
        ("-" * 5000 + "x", "nested more than 100 deep"),
        ("x+" * 10_000 + "x", "at most 20,000"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_say_what_and_where(text, message):
    with pytest.raises(ValueError, match=message):
        read(text, growth=2)


def test_names_are_checked():
    with pytest.raises(ValueError, match="'x' is taken"):
        read("x", x=1)
    with pytest.raises(ValueError, match="unknown name 'late'"):
        read("early", let={"early": "late", "late": "x"})
    with pytest.raises(TypeError, match="dict from names to text"):
        read({"x": 3})
    with pytest.warns(UserWarning, match="no equation uses the parameter 'K'"):
        read("r*x", r=1, K=2)


def test_a_long_sum_needs_no_recursion():
    local = read("x+" * 4999 + "x")
    assert (local(1.0), local.jacobian(1.0)) == (5000, 5000) and local._repr_latex_()


def test_fuzzed_text_is_a_map_or_a_value_error():
    rng, made = random.Random(1), 0
    words = [*"xxxa10.e(())+-*/^,<'\\$²é٣_ \n\0", "2.5", "**", "==", "exp(", "min(", "where("]
    for _ in range(4000):
        try:
            local = read("".join(rng.choices(words, k=rng.randint(1, 7))), a=2)
            made += bool(local._repr_latex_()) and not np.isnan(local(0.3))
        except ValueError:
            continue
    assert made > 50


def test_an_undefined_point_is_named():
    gompertz = read("x*(1 + r*log(K/x))", r=0.5, K=2)
    with pytest.raises(ValueError, match=r"equation for x is undefined \(NaN\) at x=0, r=0.5, K=2"):
        mp.Metapopulation(gompertz, mp.DispersalMatrix.ring(3, 0)).simulate(3, initial=[1, 0, 1])
    assert mp.Metapopulation(gompertz, mp.DispersalMatrix.ring(3, 0.1)).simulate(99, initial=1).states[
        -1
    ] == pytest.approx(2)


def test_typesetting():
    local = read({"N_1": "-alpha*(N_1 + 2)^2/sqrt(g)*3"}, let={"g": "1 - (N_1 - 1e-7)"}, alpha=[1, 2])
    assert local._repr_latex_() == (
        r"$$\begin{aligned} {N_{1}}' &= \frac{-{\alpha} \, {\left(N_{1} + 2\right)}^{2}}{\sqrt{g}} \cdot 3 "
        r"\\ g &= 1 - \left(N_{1} - 1 \times 10^{-7}\right) \\ & {\alpha} = \text{2 values} \end{aligned}$$"
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([plan.OPERATIONS, 0, 3, 0, 0, 0, 0], "no known operation"),
        ([plan.ADD, 0, 3, 0, 2, 0, 0], "reads what holds no value"),
        ([plan.ADD, 0, 3, 0, 0, 0, -1], "reads what holds no value"),
        ([plan.ADD, 0, 3, 3, 0, 0, 0], "reads what holds no value"),
        ([plan.ADD, 0, 1, 0, 0, 0, 0], "writes to neither"),
        ([plan.ADD, 0, 4, 0, 0, 0, 0], "writes to neither"),
        ([plan.ADD, 0, 2, 0, 1, 0, 0], "all its outputs"),
        ([plan.ADD, 0, 3], "seven numbers"),
    ],
)
def test_the_kernel_refuses_a_bad_program(row, message):
    with pytest.raises(ValueError, match=message):
        plan.Program([row], 1, 1, 1, 1, False)


def test_a_typeset_product_of_numbers_keeps_its_dot():
    assert r"2 \cdot {3}^{x} \cdot \frac{1}{2}" in mp.LocalMap.from_equations("2*3^x*(1/2)")._repr_latex_()
