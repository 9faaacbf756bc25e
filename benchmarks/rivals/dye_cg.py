"""The diffusivity of a dye in F = (sin z, sin x, sin y), by FFTs and conjugate gradients.

    dye_cg.py THETA SAMPLES TOLERANCE

With S = (Θ q²)^(-1/2), the operator M = S F·∇ S is skew, so 1 - M² is symmetric and positive.
"""

import json
import sys
import time

import numpy as np
from scipy.fft import irfftn, rfftn

theta, n, tolerance = float(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
started = time.perf_counter()
x, y, z = np.ix_(*[2 * np.pi / n * np.arange(n)] * 3)
F = np.sin(z), np.sin(x), np.sin(y)
q = np.ix_(np.fft.fftfreq(n, 1 / n), np.fft.fftfreq(n, 1 / n), np.arange(n // 2 + 1))
squares = sum(k**2 for k in q)
S = ((squares > 0) & (squares < (n / 2 - 1) ** 2)) / np.sqrt(theta * np.maximum(squares, 1))


def M(v):
    return S * rfftn(sum(u * irfftn(1j * k * S * v) for u, k in zip(F, q, strict=True)))


def mean(a, b):
    return (2 * np.vdot(a, b).real - np.vdot(a[..., 0], b[..., 0]).real) / n**6


b = S * rfftn(F[0] + 0 * x + 0 * y)
solution, residual, direction, size = 0 * b, b, b, mean(b, b)
while size > tolerance:  # it bounds the error of the diffusivity
    image = direction - M(M(direction))
    step = size / mean(direction, image)
    solution, residual = solution + step * direction, residual - step * image
    size, before = mean(residual, residual), size
    direction = residual + size / before * direction
seconds = time.perf_counter() - started
print(json.dumps({"seconds": seconds, "diffusivity": theta + mean(b, solution)}))
