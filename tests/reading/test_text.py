import re

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import hdsym as hd
from hdsym.reading.expressions import Expressions
from hdsym.reading.text import Parser
from hdsym.reading.vocabulary import FormulaError
from hdsym.verification.text import TextRule

x, y = sp.symbols("x y", real=True)


def parse(text):
    expressions = Expressions(True)
    return expressions.shown(Parser(expressions, [x, y]).formula(text))


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("-x^2^3 + 2**-x", -(x**8) + 2**-x),
        ("x/2/y - 1/3", x / (2 * y) - sp.Rational(1, 3)),
        ("ln(x) + arcsin(x) + log(x, 2)", sp.log(x) + sp.asin(x) + sp.log(x) / sp.log(2)),
        ("np.arctan2(y, x) * math.pi + numpy.e", sp.atan2(y, x) * sp.pi + sp.E),
        ("−π·x²\u00a0× √y + x⁻¹", -sp.pi * x**2 * sp.sqrt(y) + 1 / x),
        ("e^x + 1e-3 + .5", sp.exp(x) + sp.Rational(501, 1000)),
        ("0.3333333333333333*x + 1.00000000000000000001", x / 3 + 1 + sp.Rational(1, 10**20)),
        ("np.sinc(x) + sinc(x)", sp.sinc(sp.pi * x) + sp.sinc(x)),
        (
            "where(x > 0 and x <= 1 and not y == 2, x, y)",
            sp.Piecewise((x, (x > 0) & (x <= 1) & sp.Ne(y, 2)), (y, True)),
        ),
        ("eˣ⁺¹ + x^½ + x^1⁄4", sp.exp(x + 1) + sp.sqrt(x) + x ** sp.Rational(1, 4)),
        ("log₂(𝑥) + ｙ", sp.log(x) / sp.log(2) + y),
        (2, 2),
    ],
)
def test_what_people_type(text, meant):
    assert parse(text) == meant


@pytest.mark.parametrize("name", ["lambda", "gamma", "E", "S", "I", "pi", "θ", "N", "beta"])
def test_any_declared_name_is_a_variable(name):
    assert TextRule({"value": f"{name}^3", "gradient": f"3*{name}^2", "variables": [name]}).verify()
    assert not TextRule({"value": f"{name}^3", "gradient": "0", "variables": [name]}).verify()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "2*x"),
        ("(x + 1)(x - 1)", "(x + 1)*(x - 1)"),
        ("x(x + 1)", "x*(x + 1)"),
        ("xy", "x*y"),
        ("2½", "operator is missing"),
        ("x¹⁄₂", "not allowed"),
        ("2₁", "not allowed"),
        ("sin x", "sin(x)"),
        ("sinn(x)", "did you mean sin"),
        ("|x|", "abs(x)"),
        ("(x", "')' is missing"),
        ("", "missing"),
        ("x > 1", "expected a number"),
        ("sin(x, y)", "argument"),
        ("__import__('os').system('true')", "unknown function"),
        ("x.__class__", "unknown name"),
        ("[x for x in y]", "not allowed"),
        ("9^9^9^9", "exponent"),
        ("(x + y)^100000", "exponent"),
        ("(9999^9999)^9999", "bits"),
        ("exp(exp(exp(10)))", "bits"),
        ("factorial(10^9)", "larger than 200"),
        ("1e999999999", "digits"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 500 + "x", "nested"),
        ("x+" * 20_000 + "x", "longer"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_show_the_mend(text, message):
    with pytest.raises(FormulaError, match=re.escape(message)):
        parse(text)


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            (
                "x y 0 2 .5 ( ) , + - * / ^ % < == & ~ sin( "
                "log( Max( where( Piecewise( True I oo gamma("
            ).split()
        ),
        max_size=9,
    )
)
def test_any_text_is_a_formula_or_a_formula_error(words):
    try:
        assert isinstance(parse(" ".join(words)), sp.Expr)
    except FormulaError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("value", "slope", "where", "status"),
    [
        ("x*torch.frac(x)", "2*x", "-1 < x < 0", "proved"),
        ("x*torch.frac(x)", "2*x + 1", "-1 < x < 0", "refuted"),
        ("x*frac(x)", "2*x + 1", "-1 < x < 0", "proved"),
        ("x*special.factorial(x)", "0", "-1 < x < 0", "proved"),
        ("abs(np.cbrt(x)^3 - x)", "0", "x < 0", "proved"),
        ("torch.max(x, 2*x)", "1", "x < 0", "proved"),
        ("x*abs(2*I)", "2", "x < 0", "proved"),
    ],
)
def test_a_name_means_what_it_does_in_its_library(value, slope, where, status):
    parser = Parser(expressions := Expressions(True), [x])
    value, slope = (expressions.shown(parser.formula(text)) for text in (value, slope))
    where = expressions.shown(parser.condition(where))
    assert hd.verify(value, slope, variables=[x], where=where).status == status


def test_sympys_cube_root_is_the_principal_one():
    assert parse("sp.cbrt(x)") == sp.cbrt(x) != parse("np.cbrt(x)")


@pytest.mark.parametrize("text", ["np.max(x, 0)", "torch.min(x, 0)", "sp.maximum(y, x)", "ceil(I)"])
def test_a_call_that_is_not_the_elementwise_real_one_is_refused(text):
    with pytest.raises(FormulaError):
        parse(text)


@pytest.mark.parametrize("text", ["exp(1)ˣ²", "2ˣʸ"])
def test_raised_letters_do_not_join_into_a_name(text):
    with pytest.raises(FormulaError):
        parse(text)


@pytest.mark.parametrize(
    ("value", "slope"),
    [("re(exp(I*x))", -sp.sin(x)), ("im(exp(I*x))", sp.cos(x)), ("Abs(x+I)^2", 2 * x)],
)
def test_parts_of_a_complex_term(value, slope):
    assert hd.verify(parse(value), slope)
