"""Weighted least squares of a polynomial in x and y, from its moments, at the degree that the data call for."""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst.core._grid import scaled
from napari_crystal_sst.core._parallel import helper

#: The powers of x and of y in each term up to the fourth degree, and the number of terms up to each degree.
_X = np.array([x for degree in range(5) for x in range(degree, -1, -1)])
_Y = np.array([y for degree in range(5) for y in range(degree + 1)])
_TERMS = np.array([1, 3, 6, 10, 15])
#: The mean squared slope of a term of each degree over the unit disc, roughly.
_SLOPE = np.array([0, 1, 0.3, 0.12])
#: An orthonormal polynomial's row holds its products with the 15 terms, with the data's two parts, and then its own
#: coefficients. It is as long as whole vector registers are.
_REAL, _IMAG, _OWN, _ROW = 15, 16, 17, 32


class Fit(NamedTuple):
    """Room for one fit after another. A polynomial's coefficients are indexed by the powers of x and y."""

    moments: np.ndarray  # Σ w yᵃ xᵇ
    products: np.ndarray  # Σ w z yᵃ xᵇ, for the complex data z
    orthonormal: np.ndarray  # a row for each orthonormal polynomial
    row: np.ndarray  # the one in hand
    polynomial: np.ndarray
    variance: np.ndarray  # of the polynomial's slope along one axis, itself a polynomial


def new_fit() -> Fit:
    real, both = np.float64, np.complex128
    room = np.empty(16 * _ROW + 8, real)
    rows = room[-room.ctypes.data % 64 // 8 :][: 16 * _ROW].reshape(16, _ROW)  # on cache lines: twice as fast
    return Fit(
        np.empty((9, 9), real),
        np.empty((5, 5), both),
        rows[:15],
        rows[15],
        np.empty((4, 4), both),
        np.empty((5, 5), real),
    )


@helper
def clear(table: np.ndarray) -> None:
    for a in range(table.shape[0]):
        for b in range(table.shape[1]):
            table[a, b] = 0


@helper
def add_row(fit: Fit, y: float, xs: np.ndarray, weights: np.ndarray, data: np.ndarray, count: int) -> None:
    w0 = w1 = w2 = w3 = w4 = w5 = w6 = w7 = w8 = 0.0
    u0 = u1 = u2 = u3 = u4 = v0 = v1 = v2 = v3 = v4 = 0.0
    for n in range(count):
        x, a, u, v = xs[n], weights[n], data[n].real, data[n].imag
        b, x2 = a * x, x * x
        c, d = a * x2, b * x2
        e, f = c * x2, d * x2
        w0, w1, w2, w3, w4, w5 = w0 + a, w1 + b, w2 + c, w3 + d, w4 + e, w5 + f
        w6, w7, w8 = w6 + e * x2, w7 + f * x2, w8 + e * x2 * x2
        u0, u1, u2, u3, u4 = u0 + a * u, u1 + b * u, u2 + c * u, u3 + d * u, u4 + e * u
        v0, v1, v2, v3, v4 = v0 + a * v, v1 + b * v, v2 + c * v, v3 + d * v, v4 + e * v
    moments, products, power = fit.moments, fit.products, 1.0
    of_weights = w0, w1, w2, w3, w4, w5, w6, w7, w8
    of_data = complex(u0, v0), complex(u1, v1), complex(u2, v2), complex(u3, v3), complex(u4, v4)
    for of_y in range(9):  # the fit needs the moments up to the eighth degree, and the products up to the fourth
        for of_x in range(9):
            if of_x + of_y < 9:
                moments[of_y, of_x] += of_weights[of_x] * power
        for of_x in range(5):
            if of_x + of_y < 5:
                products[of_y, of_x] += scaled(of_data[of_x], power)
        power *= y


@helper
def orthonormalise(fit: Fit) -> None:
    """By Gram and Schmidt. Terms that the data cannot tell apart get a coefficient of zero, and a huge variance."""
    moments, products, rows, row, _, _ = fit
    for a in range(15):
        for b in range(len(row)):
            rows[a, b] = b == _OWN + a
        for b in range(a, 15):
            rows[a, b] = moments[_Y[a] + _Y[b], _X[a] + _X[b]]
        rows[a, _REAL], rows[a, _IMAG] = products[_Y[a], _X[a]].real, products[_Y[a], _X[a]].imag
    for a in range(15):
        scale = 1 / math.sqrt(max(rows[a, a], 0.0) + 1e-7 * moments[0, 0])
        for b in range(len(row)):
            row[b] = scale * rows[a, b]
        for b in range(len(row)):
            rows[a, b] = row[b]
        for k in range(a + 1, 15):
            overlap, later = row[k], rows[k]
            for b in range(len(row)):
                later[b] -= overlap * row[b]


@helper
def misfit(fit: Fit, degree: int, uu: float, uv: float, vv: float) -> float:
    """The factor by which a degree's squared error exceeds its noise, by the χ² of the higher terms.

    It is 1 up to a standard deviation of χ². (uu, uv, vv) weigh the data's real and imaginary parts.
    """
    chi2, freedom = 0.0, 2 * (15 - _TERMS[degree])
    for a in range(_TERMS[degree], 15):
        u, v = fit.orthonormal[a, _REAL], fit.orthonormal[a, _IMAG]
        chi2 += uu * u * u + 2 * uv * u * v + vv * v * v
    return (1 + max(chi2 - freedom - math.sqrt(2 * freedom), 0.0) / 9) ** 3


@helper
def choose_degree(fit: Fit, uu: float, uv: float, vv: float, reluctance: float) -> float:
    """Fill in the polynomial whose slope errs least, each degree past the first counting `reluctance` times over.

    Returns the factor by which its error is taken to exceed its variance.
    """
    _, _, orthonormal, _, polynomial, variance = fit
    inverse = orthonormal[:, _OWN:]
    terms, chosen, least, noise, penalty = 3, 1.0, np.inf, 0.0, 1.0
    for degree in range(1, 4):
        for a in range(_TERMS[degree - 1], _TERMS[degree]):
            for b in range(1, a + 1):
                noise += inverse[a, b] ** 2 * _SLOPE[_X[b] + _Y[b]]
        factor, penalty = misfit(fit, degree, uu, uv, vv) * penalty, penalty * reluctance
        if noise * factor < least:
            terms, chosen, least = _TERMS[degree], factor, noise * factor

    clear(polynomial)
    clear(variance)
    for b in range(terms):
        for a in range(b, terms):
            polynomial[_X[b], _Y[b]] += scaled(complex(orthonormal[a, _REAL], orthonormal[a, _IMAG]), inverse[a, b])
        for c in range(1, b + 1):
            covariance = 0.0
            for a in range(b, terms):
                covariance += inverse[a, b] * inverse[a, c]
            covariance *= 1 + (c < b)  # with its mirror image
            if _X[b] and _X[c]:
                variance[_X[b] + _X[c] - 2, _Y[b] + _Y[c]] += covariance * _X[b] * _X[c] / 2
            if _Y[b] and _Y[c]:
                variance[_X[b] + _X[c], _Y[b] + _Y[c] - 2] += covariance * _Y[b] * _Y[c] / 2
    return chosen


@helper
def along_row(fit: Fit, y: float) -> tuple[Any, Any, Any]:
    """At one y, as coefficients in x: the polynomial, its slope along y, and the variance."""
    p, v = fit.polynomial, fit.variance
    values = (
        p[0, 0] + scaled(p[0, 1], y) + scaled(p[0, 2], y**2) + scaled(p[0, 3], y**3),
        p[1, 0] + scaled(p[1, 1], y) + scaled(p[1, 2], y**2),
        p[2, 0] + scaled(p[2, 1], y),
        p[3, 0],
    )
    slopes = p[0, 1] + scaled(p[0, 2], 2 * y) + scaled(p[0, 3], 3 * y**2), p[1, 1] + scaled(p[1, 2], 2 * y), p[2, 1]
    variances = (
        v[0, 0] + y * (v[0, 1] + y * (v[0, 2] + y * (v[0, 3] + y * v[0, 4]))),
        v[1, 0] + y * (v[1, 1] + y * (v[1, 2] + y * v[1, 3])),
        v[2, 0] + y * (v[2, 1] + y * v[2, 2]),
        v[3, 0] + y * v[3, 1],
        v[4, 0],
    )
    return values, slopes, variances


@helper
def at_point(row: tuple[Any, Any, Any], x: float) -> tuple[complex, complex, complex, float]:
    """Given `along_row`: the value, its slopes along x and y, and their variance."""
    p, q, v = row
    value = p[0] + scaled(p[1] + scaled(p[2] + scaled(p[3], x), x), x)
    along_x, along_y = p[1] + scaled(p[2], 2 * x) + scaled(p[3], 3 * x * x), q[0] + scaled(q[1] + scaled(q[2], x), x)
    return value, along_x, along_y, max(v[0] + x * (v[1] + x * (v[2] + x * (v[3] + x * v[4]))), 1e-30)
