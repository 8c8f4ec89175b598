"""Root moments of one blade: aerodynamic, gravity and centrifugal loads through two modes."""

import math

import numpy as np
from numpy.typing import NDArray

from ._aerodynamics import ELEMENT_RADIUS, element_forces
from ._grid import SAMPLES, STEP, Series
from ._rotor import Motion
from ._wind import Wind

ARM = ELEMENT_RADIUS - 1.5  # m, from the blade element to the root at the rim of the hub
WEIGHT_MOMENT = 3.53e6  # N m, of a level blade about its root
BLADE_INERTIA = 11.78e6  # kg m², about the root
SHAFT_TILT = math.radians(5.0)
PRECONE = math.radians(2.5)
FLAP_FREQUENCY = 0.70  # Hz
EDGE_FREQUENCY = 1.08  # Hz

# Tuned. Fractions of critical damping, mostly aerodynamic; less of it raises the maxima.
FLAP_DAMPING = 0.6
EDGE_DAMPING = 0.03
# Tuned. Pitching unloads a twisted blade's tip first, which moves the thrust inboard. More of
# this relief lowers the flapwise moment in strong wind.
TIP_RELIEF = 2.3e6  # N m per rad of pitch and (rad/s)² of rotor speed


def root_moments(wind: Wind, motion: Motion, first_azimuth: float) -> tuple[Series, Series]:
    """Return the flapwise moment, whose axis pitches with the blade, and the in-plane, in kNm."""
    direction = np.exp(1j * (first_azimuth + STEP * np.cumsum(motion.speed)))
    cos_azimuth, sin_azimuth = direction.real, direction.imag
    inflow = wind.on_blade(direction)
    crossflow = math.sin(motion.yaw_error) * cos_azimuth + math.sin(SHAFT_TILT) * sin_azimuth
    cos_pitch, sin_pitch = np.cos(motion.pitch), np.sin(motion.pitch)
    thrust, drive = element_forces(
        inflow - motion.induced,
        motion.speed * ELEMENT_RADIUS + inflow * crossflow,
        cos_pitch,
        sin_pitch,
    )

    weight = WEIGHT_MOMENT * (math.sin(SHAFT_TILT) - math.sin(PRECONE) * cos_azimuth)
    centrifugal = BLADE_INERTIA * math.sin(PRECONE) * motion.speed**2
    relief = TIP_RELIEF * motion.pitch * motion.speed**2
    out_of_plane = ARM * thrust - relief + weight + centrifugal
    in_plane = ARM * drive + WEIGHT_MOMENT * sin_azimuth

    flap = _respond(cos_pitch * out_of_plane + sin_pitch * in_plane, _FLAP_MODE)
    edge = _respond(cos_pitch * in_plane - sin_pitch * out_of_plane, _EDGE_MODE)
    return 1e-3 * flap, 1e-3 * (cos_pitch * edge + sin_pitch * flap)


def _respond(load: Series, mode: NDArray[np.complex128]) -> Series:
    """Filter a load by a mode. The ringing where the FFT wraps round dies out in the run-in."""
    return np.fft.irfft(np.fft.rfft(load) * mode, SAMPLES)


def _mode(frequency: float, damping: float) -> NDArray[np.complex128]:
    """Return the transfer function of a damped oscillator."""
    ratio = np.fft.rfftfreq(SAMPLES, STEP) / frequency
    return np.asarray(1.0 / (1.0 - ratio**2 + 2j * damping * ratio), dtype=np.complex128)


_FLAP_MODE = _mode(FLAP_FREQUENCY, FLAP_DAMPING)
_EDGE_MODE = _mode(EDGE_FREQUENCY, EDGE_DAMPING)
