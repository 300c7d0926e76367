"""A constant-velocity Kalman filter in the plane, on plain floats.

The algebra is written out, since on 4x4 matrices that is many times faster than numpy, and gives
the same bits on every machine. Constants are floats, since CPython is slower on mixed arithmetic.
A symmetric 2x2 matrix is the triple (xx, xy, yy).
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

Symmetric = tuple[float, float, float]
LOG_TWO_PI = math.log(2.0 * math.pi)


class KalmanState(NamedTuple):
    """Position (x, y) in m, velocity (u, v) in m/s, and the upper triangle of their covariance."""

    x: float
    y: float
    u: float
    v: float
    xx: float
    xy: float
    yy: float
    xu: float
    xv: float
    yu: float
    yv: float
    uu: float
    uv: float
    vv: float

    @property
    def spread(self) -> Symmetric:
        """The covariance of the position."""
        return self[4:7]


_state = partial(tuple.__new__, KalmanState)  # twice as quick as the class's own constructor


def at_rest(x: float, y: float, spread: Symmetric, speed_variance: float) -> KalmanState:
    """A target seen once: its velocity is zero, give or take `speed_variance` on each axis."""
    return _state(
        (x, y, 0.0, 0.0, *spread, 0.0, 0.0, 0.0, 0.0, speed_variance, 0.0, speed_variance)
    )


def predict(state: KalmanState, dt: float, noise: Symmetric) -> KalmanState:
    """The state `dt` later. `noise` is what each axis adds to (position, velocity).

    m = F m and P = F P F' + Q, where F adds dt times the velocity to the position.
    """
    x, y, u, v, xx, xy, yy, xu, xv, yu, yv, uu, uv, vv = state
    position, cross, velocity = noise
    return _state(
        (
            x + dt * u,
            y + dt * v,
            u,
            v,
            xx + dt * (2.0 * xu + dt * uu) + position,
            xy + dt * (xv + yu + dt * uv),
            yy + dt * (2.0 * yv + dt * vv) + position,
            xu + dt * uu + cross,
            xv + dt * uv,
            yu + dt * uv,
            yv + dt * vv + cross,
            uu + velocity,
            uv,
            vv + velocity,
        )
    )


def white_noise(dt: float, density: float) -> Symmetric:
    """Noise for a continuous white acceleration of spectral `density`, in m²/s³."""
    return density * dt * dt * dt / 3, density * dt * dt / 2, density * dt


def update(state: KalmanState, x: float, y: float, noise: Symmetric) -> KalmanState:
    """The state after measuring the position as (x, y), with covariance `noise`."""
    a, b, c = information = inverse(noise)
    dx, dy = x - state.x, y - state.y
    return absorb(state, information, a * dx + b * dy, b * dx + c * dy)


def absorb(state: KalmanState, information: Symmetric, pull_x: float, pull_y: float) -> KalmanState:
    """The update in information form, for any number of measurements of position at once.

    `information` is the sum of H' inv(R) H, which may be singular, as for a bearing alone. The pull
    is the sum of H' inv(R) (z - H x). Only the velocity's block is found by subtraction, so a very
    sharp measurement cannot make the position's covariance negative.
    """
    x, y, u, v, xx, xy, yy, xu, xv, yu, yv, uu, uv, vv = state
    a, b, c = information
    area, sharpness = max(xx * yy - xy * xy, 0.0), max(a * c - b * b, 0.0)
    scale = 1.0 / (1.0 + xx * a + 2.0 * xy * b + yy * c + area * sharpness)
    # g = inv(I + P L) and w = L g, for the position's covariance P and the information L.
    g11, g12 = (1.0 + xy * b + yy * c) * scale, -(xx * b + xy * c) * scale
    g21, g22 = -(xy * a + yy * b) * scale, (1.0 + xx * a + xy * b) * scale
    w11, w12, w22 = (
        (a + sharpness * yy) * scale,
        (b - sharpness * xy) * scale,
        (c + sharpness * xx) * scale,
    )
    new_xx, new_xy, new_yy = (
        (xx + area * c) * scale,
        (xy - area * b) * scale,
        (yy + area * a) * scale,
    )
    new_xu, new_xv = g11 * xu + g12 * yu, g11 * xv + g12 * yv
    new_yu, new_yv = g21 * xu + g22 * yu, g21 * xv + g22 * yv
    wxu, wyu = w11 * xu + w12 * yu, w12 * xu + w22 * yu
    return _state(
        (
            x + new_xx * pull_x + new_xy * pull_y,
            y + new_xy * pull_x + new_yy * pull_y,
            u + new_xu * pull_x + new_yu * pull_y,
            v + new_xv * pull_x + new_yv * pull_y,
            new_xx,
            new_xy,
            new_yy,
            new_xu,
            new_xv,
            new_yu,
            new_yv,
            uu - xu * wxu - yu * wyu,
            uv - xv * wxu - yv * wyu,
            vv - xv * (w11 * xv + w12 * yv) - yv * (w12 * xv + w22 * yv),
        )
    )


def innovation(state: KalmanState, x: float, y: float, noise: Symmetric) -> tuple[float, float]:
    """The squared Mahalanobis distance of a measured position, and its log-likelihood."""
    xx, xy, yy = state.xx + noise[0], state.xy + noise[1], state.yy + noise[2]
    dx, dy = x - state.x, y - state.y
    determinant = xx * yy - xy * xy
    distance = (yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy) / determinant
    return distance, -0.5 * (distance + math.log(determinant)) - LOG_TWO_PI


def inverse(matrix: Symmetric) -> Symmetric:
    xx, xy, yy = matrix
    scale = 1.0 / (xx * yy - xy * xy)
    return yy * scale, -xy * scale, xx * scale


def merged(parts: Sequence[tuple[float, KalmanState]]) -> KalmanState:
    """The one Gaussian with the mean and covariance of a weighted mixture.

    With weights w that add up to 1, m = sum of w m_i, and P = sum of w (P_i + (m_i - m)(m_i - m)').
    """
    if len(parts) == 2:
        (p, one), (q, other) = parts
        return _merged_pair(p / (p + q), one, q / (p + q), other)
    x0, y0, u0, v0 = parts[0][1][:4]  # moments about one part's mean keep their precision
    total = mx = my = mu = mv = 0.0
    sxx = sxy = syy = sxu = sxv = syu = syv = suu = suv = svv = 0.0
    for w, (x, y, u, v, xx, xy, yy, xu, xv, yu, yv, uu, uv, vv) in parts:
        x, y, u, v = x - x0, y - y0, u - u0, v - v0
        total += w
        mx, my, mu, mv = mx + w * x, my + w * y, mu + w * u, mv + w * v
        sxx, sxy, syy = sxx + w * (xx + x * x), sxy + w * (xy + x * y), syy + w * (yy + y * y)
        sxu, sxv = sxu + w * (xu + x * u), sxv + w * (xv + x * v)
        syu, syv = syu + w * (yu + y * u), syv + w * (yv + y * v)
        suu, suv, svv = suu + w * (uu + u * u), suv + w * (uv + u * v), svv + w * (vv + v * v)
    w = 1.0 / total
    x, y, u, v = mx * w, my * w, mu * w, mv * w
    return _state(
        (
            x0 + x,
            y0 + y,
            u0 + u,
            v0 + v,
            sxx * w - x * x,
            sxy * w - x * y,
            syy * w - y * y,
            sxu * w - x * u,
            sxv * w - x * v,
            syu * w - y * u,
            syv * w - y * v,
            suu * w - u * u,
            suv * w - u * v,
            svv * w - v * v,
        )
    )


def _merged_pair(p: float, one: KalmanState, q: float, other: KalmanState) -> KalmanState:
    """P = p P_1 + q P_2 + p q d d', where d is the difference of the means."""
    x, y, u, v, xx, xy, yy, xu, xv, yu, yv, uu, uv, vv = one
    x2, y2, u2, v2, xx2, xy2, yy2, xu2, xv2, yu2, yv2, uu2, uv2, vv2 = other
    dx, dy, du, dv, pq = x2 - x, y2 - y, u2 - u, v2 - v, p * q
    px, py, pu = pq * dx, pq * dy, pq * du
    return _state(
        (
            x + q * dx,
            y + q * dy,
            u + q * du,
            v + q * dv,
            p * xx + q * xx2 + px * dx,
            p * xy + q * xy2 + px * dy,
            p * yy + q * yy2 + py * dy,
            p * xu + q * xu2 + px * du,
            p * xv + q * xv2 + px * dv,
            p * yu + q * yu2 + py * du,
            p * yv + q * yv2 + py * dv,
            p * uu + q * uu2 + pu * du,
            p * uv + q * uv2 + pu * dv,
            p * vv + q * vv2 + pq * dv * dv,
        )
    )
