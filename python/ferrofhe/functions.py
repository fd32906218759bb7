"""The functions of the program language, so that every program is valid Python here."""

from collections.abc import Sequence
from typing import overload

from numpy.typing import ArrayLike

from .ciphertext import Ciphertext, Operand, call


def _call(name: str, *arguments: object) -> Ciphertext:
    given = arguments[:-1] if arguments[-1] is None else arguments
    result: Ciphertext = call(name, *given)
    return result


def square(x: Ciphertext) -> Ciphertext:
    """x * x. Spends one level."""
    return _call("square", x)


def conjugate(x: Ciphertext) -> Ciphertext:
    """The complex conjugate of every slot."""
    return _call("conjugate", x)


def mul_no_relin(x: Ciphertext, y: Ciphertext) -> Ciphertext:
    """x * y in three parts, so that a sum of products needs only one `relinearize`."""
    return _call("mul_no_relin", x, y)


def relinearize(x: Ciphertext) -> Ciphertext:
    """Takes a product in three parts back to two."""
    return _call("relinearize", x)


def rescale(x: Ciphertext) -> Ciphertext:
    """Divides out one scale after a product. It acts only under FIXEDMANUAL."""
    return _call("rescale", x)


def drop_levels(x: Ciphertext, n: int) -> Ciphertext:
    """Gives up n levels. It acts only under FIXEDMANUAL."""
    return _call("drop_levels", x, n)


def compress(x: Ciphertext, max_value: float | None = None) -> Ciphertext:
    """Makes a result as small as it can be while it holds ±max_value, by default 1e9."""
    return _call("compress", x, max_value)


@overload
def rotate(x: Ciphertext, k: int) -> Ciphertext: ...
@overload
def rotate(x: Ciphertext, k: Sequence[int]) -> list[Ciphertext]: ...
def rotate(x: Ciphertext, k: int | Sequence[int]) -> Ciphertext | list[Ciphertext]:
    """Moves every value k slots to the left, as `np.roll(x, -k)` does.

    A list of distances gives a list of rotations, which share about half of their work.
    """
    return _call("rotate", x, k)


def sum(x: Ciphertext | Sequence[Operand], n: int | None = None) -> Ciphertext:
    """Each slot gets the sum of the n slots that start at it, by default of all."""
    return _call("sum", x, n)


def mean(x: Ciphertext | Sequence[Operand], n: int | None = None) -> Ciphertext:
    """As `sum`, divided by n. All the slots include any padding zeros. Spends one level."""
    return _call("mean", x, n)


def inner_product(x: Operand, y: Operand, n: int | None = None) -> Ciphertext:
    """sum(x * y, n). Spends one level."""
    return _call("inner_product", x, y, n)


def dot(values: Sequence[Operand], weights: Sequence[Operand]) -> Ciphertext:
    """values[0] * weights[0] + values[1] * weights[1] + ..., in one faster step."""
    return _call("dot", values, weights)


def matvec(m: ArrayLike, x: Ciphertext) -> Ciphertext:
    """m @ x, for a plain matrix of any shape. Spends one level."""
    return _call("matvec", m, x)


def poly(x: Ciphertext, coefficients: ArrayLike) -> Ciphertext:
    """c[0] + c[1] * x + c[2] * x**2 + ... Spends about log2(degree) levels."""
    return _call("poly", x, coefficients)


def chebyshev(x: Ciphertext, coefficients: ArrayLike, lo: float, hi: float) -> Ciphertext:
    """A Chebyshev series on [lo, hi]. As in OpenFHE, its constant term is c[0] / 2."""
    return _call("chebyshev", x, coefficients, lo, hi)


def logistic(x: Ciphertext, lo: float, hi: float, degree: int) -> Ciphertext:
    """Approximates 1 / (1 + exp(-x)) by a polynomial. Right only for x from lo to hi."""
    return _call("logistic", x, lo, hi, degree)


def sin(x: Ciphertext, lo: float, hi: float, degree: int) -> Ciphertext:
    """Approximates the sine by a polynomial. Right only for x from lo to hi."""
    return _call("sin", x, lo, hi, degree)


def cos(x: Ciphertext, lo: float, hi: float, degree: int) -> Ciphertext:
    """Approximates the cosine by a polynomial. Right only for x from lo to hi."""
    return _call("cos", x, lo, hi, degree)


def inverse(x: Ciphertext, lo: float, hi: float, degree: int) -> Ciphertext:
    """Approximates 1 / x by a polynomial. Right only for x from lo to hi."""
    return _call("inverse", x, lo, hi, degree)


def exp(x: Ciphertext, lo: float, hi: float, degree: int) -> Ciphertext:
    """Approximates the exponential by a polynomial. Right only for x from lo to hi."""
    return _call("exp", x, lo, hi, degree)


def log(x: Ciphertext, lo: float, hi: float, degree: int) -> Ciphertext:
    """Approximates the natural logarithm by a polynomial. Right only for x from lo to hi."""
    return _call("log", x, lo, hi, degree)


def sqrt(x: Ciphertext, lo: float, hi: float, degree: int) -> Ciphertext:
    """Approximates the square root by a polynomial. Right only for x from lo to hi."""
    return _call("sqrt", x, lo, hi, degree)


def tanh(x: Ciphertext, lo: float, hi: float, degree: int) -> Ciphertext:
    """Approximates the hyperbolic tangent by a polynomial. Right only for x from lo to hi."""
    return _call("tanh", x, lo, hi, degree)


def sign(x: Ciphertext, bound: float, levels: int) -> Ciphertext:
    """Approximates the sign in 3 to 24 levels. Right only for x within ±bound."""
    return _call("sign", x, bound, levels)


def abs(x: Ciphertext, bound: float, levels: int) -> Ciphertext:
    """Approximates the absolute value in 3 to 24 levels. Right only for x within ±bound."""
    return _call("abs", x, bound, levels)


def relu(x: Ciphertext, bound: float, levels: int) -> Ciphertext:
    """Approximates max(x, 0) in 3 to 24 levels. Right only for x within ±bound."""
    return _call("relu", x, bound, levels)


def maximum(x: Operand, y: Operand, bound: float, levels: int) -> Ciphertext:
    """Approximates the larger of x and y in 3 to 24 levels. Right only for x - y within ±bound."""
    return _call("maximum", x, y, bound, levels)


def minimum(x: Operand, y: Operand, bound: float, levels: int) -> Ciphertext:
    """Approximates the smaller of x and y in 3 to 24 levels. Right only for x - y within ±bound."""
    return _call("minimum", x, y, bound, levels)


def bootstrap(x: Ciphertext, iterations: int = 1, bits: int | None = None) -> Ciphertext:
    """Gives levels back to values within about ±1, with whichever bootstrap the keys are for.

    Two iterations about double the precision; `bits` is then the precision of one.
    """
    return _call("bootstrap", x, iterations, bits)
