"""Families of functions for EIM, in 1 to 5 parameters: name -> (function, box, tolerance)."""

import numpy as np

from pdmlib import Box

LINE = np.linspace(0, 1, 300)
SCALES = np.geomspace(1e-5, 1, 150)
X, Y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 1, 25)] * 2))


def damped_wave(p):
    return (1 - LINE) * np.cos(3 * np.pi * p * (2 * LINE)) * np.exp(-2 * LINE * p)


def boundary_layer(p):
    return np.exp(-LINE / p)


def corner_singularity(p):
    return 1 / np.hypot(X - p[:, :1], Y - p[:, 1:])


def moving_bump(p):
    return 1 / (1 + ((LINE - p[:, :1]) / p[:, 1:]) ** 2)


def interior_pole(p):
    pole = (p[:, :1] - 0.37) + 1j * (1e-3 + np.abs(p[:, 1:] - 0.61))
    return SCALES / (pole + 1j * SCALES)


def thin_layer(p):
    position, frequency, phase = p.T[:, :, None]
    return np.exp(-SCALES / (1.00001 - position)) * np.cos(3 * frequency * SCALES + phase)


def plane_wave(p):
    k, angle, damping = p.T[:, :, None]
    return np.exp((1j * k - damping) * (X * np.cos(angle) + Y * np.sin(angle)))


def front(p):
    position, width, slope, height = p.T[:, :, None]
    return height * np.tanh((X - position + slope * (Y - 0.5)) / width)


def rational(p):
    return 1 / (1.6 + (p / np.arange(1, 6) ** 2) @ np.cos(np.pi * np.arange(1, 6)[:, None] * LINE))


FAMILIES = {
    "damped wave": (damped_wave, Box([1], [np.pi]), 1e-8),
    "boundary layer": (boundary_layer, Box([1e-4], [1]), 1e-8),
    "corner singularity": (corner_singularity, Box([-1, -1], [-0.01, -0.01]), 1e-6),
    "moving bump": (moving_bump, Box([0, 0.1], [1, 0.5]), 1e-6),
    "interior pole": (interior_pole, Box([0, 0], [1, 1]), 1e-4),
    "thin layer": (thin_layer, Box([0] * 3, [1] * 3), 1e-3),
    "plane wave": (plane_wave, Box([1, 0, 0], [8, np.pi / 2, 1]), 1e-6),
    "front": (front, Box([0.2, 0.3, -0.5, 1], [0.8, 1, 0.5, 2]), 1e-5),
    "rational": (rational, Box([-1] * 5, [1] * 5), 1e-5),
}
