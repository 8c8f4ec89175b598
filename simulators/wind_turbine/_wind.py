"""Kaimal turbulence at the hub, averaged over the rotor, and as a turning blade meets it.

The wind along a blade is a Fourier series in azimuth. The coherence of IEC 61400-1 fixes how
each frequency's variance divides among the terms: eddies larger than the rotor go to the rotor
average, and smaller ones to the harmonics that a blade cuts through once or more a revolution.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ._aerodynamics import ELEMENT_RADIUS, HUB_HEIGHT, ROTOR_RADIUS
from ._grid import DURATION, KEPT_SAMPLES, RUN_IN_SAMPLES, Series

REFERENCE_INTENSITY = 0.14  # class B
LENGTH_SCALE = 340.2  # m, of both spectrum and coherence, for hubs above 60 m
COHERENCE_DECAY = 12.0
SHEAR_EXPONENT = 0.2

HARMONICS = 3  # each costs an FFT; the eddies' own bandwidth carries the third past both modes
HIGHEST_FREQUENCY = 1.0  # Hz; faster eddies are small enough to average out along a blade
SLOWEST_ADVECTION = 1.0  # m/s; the spectrum's time scale would be infinite in a calm

_LINES = round(HIGHEST_FREQUENCY * DURATION)
_FREQUENCY = np.arange(1, _LINES + 1) / DURATION
_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclass(frozen=True)
class Wind:
    """One realisation of the wind, in m/s."""

    mean: float
    hub: Series
    rotor: Series
    harmonics: NDArray[np.complex128]  # row n − 1 is the amplitude of exp(i n azimuth)

    def on_blade(self, direction: NDArray[np.complex128]) -> Series:
        """Return the wind on a blade that points along exp(i azimuth), with azimuth 0 upward."""
        eddies = np.zeros_like(direction)
        for amplitude in self.harmonics[::-1]:
            eddies = (eddies + amplitude) * direction
        shear = (1.0 + ELEMENT_RADIUS / HUB_HEIGHT * direction.real) ** SHEAR_EXPONENT - 1.0
        return self.rotor + self.mean * shear + eddies.real


def normal_turbulence(wind_speed: float) -> float:
    """Return the standard deviation of the wind under the normal turbulence model, in m/s."""
    return REFERENCE_INTENSITY * (0.75 * wind_speed + 5.6)


def draw_wind(wind_speed: float, turbulence: float, rng: np.random.Generator) -> Wind:
    """Draw Gaussian wind whose hub series has this mean and, on average, variance turbulence²."""
    waves_per_metre = _FREQUENCY / max(wind_speed, SLOWEST_ADVECTION)
    kaimal = (1.0 + 6.0 * LENGTH_SCALE * waves_per_metre) ** (-5.0 / 3.0)
    amplitude = turbulence * np.sqrt(kaimal / kaimal.sum())
    decay = COHERENCE_DECAY * np.hypot(waves_per_metre, 0.12 / LENGTH_SCALE)
    with_hub, without_hub, *harmonic_gains = (np.interp(decay, _DECAYS, gain) for gain in _GAINS)

    lines = amplitude * rng.standard_normal((2 + 2 * HARMONICS, 2 * _LINES)).view(np.complex128)
    axisymmetric = np.zeros((2, _LINES + 1), dtype=np.complex128)
    axisymmetric[0, 1:] = lines[0]
    axisymmetric[1, 1:] = with_hub * lines[0] + without_hub * lines[1]
    # A pattern may drift around the rotor either way, so it has negative frequencies of its own.
    turning = np.zeros((HARMONICS, KEPT_SAMPLES), dtype=np.complex128)
    gains = np.array(harmonic_gains)
    turning[:, 1 : _LINES + 1] = gains * lines[2::2]
    turning[:, : -_LINES - 1 : -1] = gains * lines[3::2]

    gusts = np.fft.irfft(0.5 * axisymmetric, KEPT_SAMPLES, norm="forward")
    hub, rotor = wind_speed + _with_run_in(gusts)
    return Wind(wind_speed, hub, rotor, _with_run_in(np.fft.ifft(turning, norm="forward")))


def _with_run_in(rows: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """Put the end of each row before its start, which it joins smoothly, being periodic."""
    return np.concatenate([rows[:, -RUN_IN_SAMPLES:], rows], axis=1)


def _tabulate_gains(decays: Series) -> Series:
    """Return amplitudes relative to the hub's, for a coherence of exp(−decay × distance).

    The rows are the rotor average's part that follows the hub, its remainder, and the harmonics.
    """
    stations, angles = 8, 48
    radius = ROTOR_RADIUS * (np.arange(stations) + 0.5) / stations
    # A gust's force grows with the section's speed and the chord tapers; the lever arm remains.
    weight = radius / radius.sum()
    ring = np.exp(2j * np.pi * np.arange(angles) / angles)
    distance = np.abs(radius[:, None, None] - radius[None, :, None] * ring)
    coherence = np.exp(-np.multiply.outer(decays, distance))
    between_blades = np.einsum("i,j,dija->ad", weight, weight, coherence)
    share = np.fft.rfft(between_blades, axis=0, norm="forward").real[: HARMONICS + 1]
    with_hub = np.exp(-np.outer(decays, radius)) @ weight
    return np.vstack([with_hub, np.sqrt(share[0] - with_hub**2), np.sqrt(share[1:])])


_DECAYS = np.geomspace(4e-3, 12.0, 48)  # per metre, from the slowest eddy to the fastest
_GAINS = _tabulate_gains(_DECAYS)
