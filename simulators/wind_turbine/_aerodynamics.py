"""Aerodynamic forces on a blade, lumped into one blade element."""

from typing import TypeVar

from ._grid import Series

AIR_DENSITY = 1.225  # kg/m³
ROTOR_RADIUS = 63.0  # m
HUB_HEIGHT = 90.0  # m
BLADES = 3

# Tuned. The radius sets the pitch at a given wind; area and camber set the load below rated wind.
ELEMENT_RADIUS = 42.0  # m
ELEMENT_AREA = 128.0  # m²
CAMBER_LIFT = 0.05  # with the air along the chord; it stands for camber less twist
# Tuned. Stall caps the load of a gust that arrives before the blades have pitched.
STALL_LIFT = 1.8
# Tuned. Drag also stands for tip losses; more of it raises the wind at which pitching starts.
PROFILE_DRAG = 0.013

LIFT_SLOPE = 6.3  # per rad
SEPARATION_DRAG = 0.15  # times sin² of the angle of attack

_Value = TypeVar("_Value", float, Series)


def element_forces(
    axial: _Value, tangential: _Value, cos_pitch: _Value, sin_pitch: _Value
) -> tuple[_Value, _Value]:
    """Return the downwind and the driving force on one blade, in N.

    `axial` and `tangential` are the air speeds that the element sees. Plain arithmetic, so that
    it serves the controller's scalar loop and whole series alike.
    """
    speed = (axial * axial + tangential * tangential + 1e-12) ** 0.5  # never zero, even in a calm
    sin_attack = (axial * cos_pitch - tangential * sin_pitch) / speed
    attached = CAMBER_LIFT + LIFT_SLOPE * sin_attack
    stall = attached * attached / (STALL_LIFT * STALL_LIFT)
    lift = attached / (1.0 + stall * stall) ** 0.25
    drag = PROFILE_DRAG + SEPARATION_DRAG * sin_attack * sin_attack
    scale = 0.5 * AIR_DENSITY * ELEMENT_AREA * speed
    return scale * (lift * tangential + drag * axial), scale * (lift * axial - drag * tangential)
