"""How flat layers answer a force of one frequency and horizontal wavenumber.

The stack is cut at the force into two sides. The upper one is mirrored, so both lead away from the force and
are treated alike. Reflection matrices are carried from each far end to the force, and the waves back out.
Only decaying exponentials occur, so thick layers lose no precision. Vectors are along the wavenumber and away.
"""

import math
from typing import NamedTuple

from solvers.compiled import Array, inlined, step

Pair = tuple[complex, complex]
Matrix = tuple[complex, complex, complex, complex]  # By rows.
RESPONSES = 13  # For the force along the wavenumber, then down: five each. Then three for the force across.
# In a layer's state.
_P = 0
_S = 1
_ACROSS = 2
_AMPLITUDE_ACROSS = 3
_REFLECTION = 4
_TO_AMPLITUDES = 8
_AMPLITUDES = 12
_P_FADE = 16
_S_FADE = 17
STATE = 18
_GONE = 40.0  # A wave that has decayed by this logarithm is below rounding.


class Side(NamedTuple):
    """Layers from the force outward. The last ends at the free surface, or has no end."""

    thickness_m: Array
    is_upper: bool
    moduli: Array  # By layer, at this frequency: μ, λ + 2μ, and density × ω².
    state: Array  # By layer, at this wavenumber.


@inlined
def _times(a: Matrix, b: Matrix) -> Matrix:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@inlined
def _plus(a: Matrix, b: Matrix, sign: float) -> Matrix:
    return a[0] + sign * b[0], a[1] + sign * b[1], a[2] + sign * b[2], a[3] + sign * b[3]


@inlined
def _reciprocal(value: complex) -> complex:
    return value.conjugate() * (1 / (value.real**2 + value.imag**2))


@inlined
def _root(value: complex) -> complex:
    """The principal square root, without the slow care that cmath takes of infinities."""
    larger = math.sqrt((math.sqrt(value.real**2 + value.imag**2) + abs(value.real)) / 2)
    smaller = abs(value.imag) / (2 * larger)
    real, imaginary = (larger, smaller) if value.real >= 0 else (smaller, larger)
    return complex(real, math.copysign(imaginary, value.imag))


@inlined
def _decayed(exponent: complex) -> complex:
    if exponent == 0 or exponent.real > _GONE:
        return 1 + 0j if exponent == 0 else 0j
    size = math.exp(-exponent.real)
    return complex(size * math.cos(exponent.imag), -size * math.sin(exponent.imag))


@inlined
def _inverse(a: Matrix) -> Matrix:
    scale = _reciprocal(a[0] * a[3] - a[1] * a[2])
    return scale * a[3], -scale * a[1], -scale * a[2], scale * a[0]


@inlined
def _faded(fade: Pair, a: Matrix) -> Matrix:
    return fade[0] * a[0], fade[0] * a[1], fade[1] * a[2], fade[1] * a[3]


@inlined
def _get(state: Array, first: int) -> Matrix:
    return state[first], state[first + 1], state[first + 2], state[first + 3]


@inlined
def _put(state: Array, first: int, a: Matrix) -> None:
    state[first], state[first + 1], state[first + 2], state[first + 3] = a


@inlined
def _waves(side: Side, layer: int, wavenumber: float, sign: float) -> tuple[Matrix, Matrix]:
    """Displacement and traction of the P and the S wave that go outward (+1) or back (−1)."""
    p = sign * side.state[layer, _P]
    s = sign * side.state[layer, _S]
    rigidity = side.moduli[layer, 0]
    normal = 2 * rigidity * wavenumber**2 - side.moduli[layer, 2]
    shear = -2j * rigidity * wavenumber
    return (1j * wavenumber, s, -p, 1j * wavenumber), (shear * p, -normal, normal, shear * s)


@inlined
def _fade(state: Array, distance_m: float) -> Pair:
    return _decayed(state[_P] * distance_m), _decayed(state[_S] * distance_m)


@step
def _impedance(side: Side, wavenumber: float) -> tuple[Matrix, complex]:
    """Traction over displacement at the force: in the plane of the wavenumber, and across it."""
    impedance = (0j, 0j, 0j, 0j)
    across = 0j
    for layer in range(len(side.thickness_m) - 1, -1, -1):
        state = side.state[layer]
        rigidity, modulus, inertia = (side.moduli[layer, 0], side.moduli[layer, 1], side.moduli[layer, 2])
        state[_P] = _root(wavenumber**2 - inertia * _reciprocal(modulus))
        state[_S] = _root(wavenumber**2 - inertia * _reciprocal(rigidity))
        out, out_traction = _waves(side, layer, wavenumber, 1.0)
        back, back_traction = _waves(side, layer, wavenumber, -1.0)
        fade = _fade(state, side.thickness_m[layer])
        stiffness = rigidity * state[_S]
        reflection = (0j, 0j, 0j, 0j)
        state[_ACROSS] = 0j
        if side.is_upper or layer < len(side.thickness_m) - 1:
            mismatch = _inverse(_plus(back_traction, _times(impedance, back), -1.0))
            at_far_end = _times(mismatch, _plus(_times(impedance, out), out_traction, -1.0))
            reflection = _times(at_far_end, (fade[0], 0j, 0j, fade[1]))
            state[_ACROSS] = (stiffness + across) * _reciprocal(stiffness - across) * fade[1]
        returned = _faded(fade, reflection)
        returned_across = fade[1] * state[_ACROSS]
        to_amplitudes = _inverse(_plus(out, _times(back, returned), 1.0))
        impedance = _times(_plus(out_traction, _times(back_traction, returned), 1.0), to_amplitudes)
        across = stiffness * (returned_across - 1) * _reciprocal(returned_across + 1)
        _put(state, _REFLECTION, reflection)
        _put(state, _TO_AMPLITUDES, to_amplitudes)
        state[_P_FADE], state[_S_FADE] = fade
    return impedance, across


@step
def _spread(side: Side, wavenumber: float, displacement: Matrix, across: complex) -> None:
    """Find each layer's outward waves from the displacement at the force, which has a column for each force."""
    for layer in range(len(side.thickness_m)):
        state = side.state[layer]
        amplitudes = _times(_get(state, _TO_AMPLITUDES), displacement)
        fade = (state[_P_FADE], state[_S_FADE])
        _put(state, _AMPLITUDES, amplitudes)
        state[_AMPLITUDE_ACROSS] = across * _reciprocal(1 + fade[1] * state[_ACROSS])
        outward = _times(_waves(side, layer, wavenumber, 1.0)[0], _faded(fade, amplitudes))
        returning = _times(_waves(side, layer, wavenumber, -1.0)[0], _times(_get(state, _REFLECTION), amplitudes))
        displacement = _plus(outward, returning, 1.0)
        across = state[_AMPLITUDE_ACROSS] * (fade[1] + state[_ACROSS])


@step
def solve(upper: Side, lower: Side, wavenumber: float) -> None:
    """The traction jumps by the force. Mirroring turns the vertical displacement and the shear traction round."""
    above, above_across = _impedance(upper, wavenumber)
    below, below_across = _impedance(lower, wavenumber)
    moved = _inverse((-below[0] - above[0], above[1] - below[1], above[2] - below[2], -below[3] - above[3]))
    across = -_reciprocal(below_across + above_across)
    _spread(lower, wavenumber, moved, across)
    _spread(upper, wavenumber, (moved[0], moved[1], -moved[2], -moved[3]), across)


@step
def respond(side: Side, layer: int, inside_m: float, wavenumber: float, responses: Array) -> None:
    """At a depth inside a layer. With r along the wavenumber, t across and z down, for each force in the plane:
    u_r, u_z, ε_rr, ε_zz and 2 ε_rz. For the force across: u_t, 2 ε_rt and 2 ε_tz.
    """
    state = side.state[layer]
    rigidity = side.moduli[layer, 0]
    modulus = side.moduli[layer, 1]
    mirror = 1.0 - 2 * side.is_upper
    near = _fade(state, inside_m)
    far = _fade(state, max(side.thickness_m[layer] - inside_m, 0.0))
    outward = _faded(near, _get(state, _AMPLITUDES))
    returning = _faded(far, _times(_get(state, _REFLECTION), _get(state, _AMPLITUDES)))
    out, out_traction = _waves(side, layer, wavenumber, 1.0)
    back, back_traction = _waves(side, layer, wavenumber, -1.0)
    moved = _plus(_times(out, outward), _times(back, returning), 1.0)
    traction = _plus(_times(out_traction, outward), _times(back_traction, returning), 1.0)
    for force in range(2):
        stretch = 1j * wavenumber * moved[force]
        responses[5 * force] = moved[force]
        responses[5 * force + 1] = mirror * moved[2 + force]
        responses[5 * force + 2] = stretch
        responses[5 * force + 3] = (traction[2 + force] - (modulus - 2 * rigidity) * stretch) * _reciprocal(modulus)
        responses[5 * force + 4] = mirror * traction[force] * _reciprocal(rigidity)
    going = state[_AMPLITUDE_ACROSS] * near[1]
    coming = state[_AMPLITUDE_ACROSS] * state[_ACROSS] * far[1]
    responses[10] = going + coming
    responses[11] = 1j * wavenumber * (going + coming)
    responses[12] = mirror * state[_S] * (coming - going)
