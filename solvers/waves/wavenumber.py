"""Green's functions of flat layers, by summing plane waves at discrete wavenumbers (Bouchon, 1981).

By reciprocity the force stands at the sensor, so one solution of the stack serves sources at all depths.
Frequencies are complex, which damps what would wrap around in time.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import j0, j1, jv

from solvers.compiled import Array, kernel
from solvers.errors import HypocloudError
from solvers.velocity.layers import LayeredModel
from solvers.waves.medium import Medium, Properties, complex_velocity_m_s
from solvers.waves.plane_waves import RESPONSES, STATE, Side, respond, solve
from solvers.waves.sources import as_moments
from solvers.waves.wavelets import Recording

# The window over the record's length; and the log of the damping across it.
_WINDOW = 1.3
_DAMPING = 6.0
_NEGLIGIBLE = 1e-5  # Of the spectrum's peak.
_DECAY = 24.0  # Wavenumbers go on until the near field has decayed by this logarithm. The last half is tapered.
_ORDERS = 4
_ANGLES = 8
_SLICES_PER_WAVELENGTH = 12  # For layers with a gradient.
_WAVELENGTHS_BELOW = 4
_MOST_WAVENUMBERS = 200_000
_PAIRS_AT_A_TIME = 200


class _Points(NamedTuple):
    """Pairs of source and sensor, sorted by the source's depth."""

    depths_m: Array
    is_upper: Array
    layers: Array
    inside_m: Array
    bessels: Array  # By wavenumber, pair and order.


def greens_functions(medium: Medium, recording: Recording, sources_m: Array, sensors_m: Array) -> Array:
    """Ground velocity by source, sensor, component, the source's nine strengths, and sample."""
    result = np.empty((len(sources_m), len(sensors_m), 3, 9, recording.samples), np.float32)
    by_depth = np.argsort(sources_m[:, 2], kind="stable")
    for depth_m in np.unique(sensors_m[:, 2]):
        sensors = np.flatnonzero(sensors_m[:, 2] == depth_m)
        source = np.repeat(by_depth, len(sensors))
        sensor = np.tile(sensors, len(by_depth))
        for first in range(0, len(source), _PAIRS_AT_A_TIME):
            own = source[first : first + _PAIRS_AT_A_TIME], sensor[first : first + _PAIRS_AT_A_TIME]
            result[own] = _for_pairs(medium, recording, sources_m[own[0]], sensors_m[own[1]])
    return result


def _for_pairs(medium: Medium, recording: Recording, sources_m: Array, sensors_m: Array) -> Array:
    apart_m = sources_m - sensors_m
    length = int(_WINDOW * (recording.lead + recording.samples)) + 8
    distance_m = np.hypot(*apart_m[:, :2].T)
    sensor_m = float(sensors_m[0, 2])
    angular_per_s, spectrum = _frequencies(recording, length)
    edges_m = _edges_m(medium, recording, sensor_m, max(sources_m[:, 2].max(), sensor_m) + distance_m.max() / 2)
    middles_m = np.append((edges_m[:-1] + edges_m[1:]) / 2, edges_m[-1] + 1e-3)
    layers = medium.at(np.outer(middles_m, [0, 0, 1]))
    # Rings of image sources stand this far apart, and must not be heard within the record.
    step = 2 * np.pi / (1.2 * (distance_m.max() + layers.vp_m_s.max() * length / _WINDOW * recording.interval_s))
    near_field = _DECAY / max(np.maximum(np.abs(apart_m[:, 2]), distance_m / 5).min(), 1e-3)
    reach = 1.2 * angular_per_s.real / layers.vs_m_s.min() + near_field
    if reach.max() / step > _MOST_WAVENUMBERS:
        raise HypocloudError(
            "A source is too near a sensor for wavenumber integration of so long a record. Part them, or shorten it."
        )
    wavenumbers = step * np.arange(int(reach.max() / step) + 1)
    points, cut = _points(edges_m, sensor_m, sources_m[:, 2], np.outer(wavenumbers, distance_m))
    sums = np.zeros((len(spectrum), len(sources_m), RESPONSES, _ORDERS), complex)
    for index, moduli in enumerate(_moduli(medium, layers, angular_per_s)):
        weights = _weights(wavenumbers[wavenumbers < reach[index]], step, reach[index], near_field / 2)
        _integrate(*_sides(moduli, edges_m, cut), points, step, weights, sums[index])
    spectra = np.einsum("fprm,prmcs->pcsf", sums, _patterns(np.arctan2(apart_m[:, 1], apart_m[:, 0])), optimize=True)
    damped = np.fft.irfft(spectra * spectrum, length) / recording.interval_s
    undamped = damped * np.exp(_DAMPING * np.arange(length) / length)
    return undamped[..., recording.lead : recording.lead + recording.samples]


def _frequencies(recording: Recording, length: int) -> tuple[Array, Array]:
    """Those that the wavelet has, and its spectrum counted from the window's start."""
    angular_per_s = 2 * np.pi * np.fft.rfftfreq(length, recording.interval_s) - 1j * _DAMPING / (
        length * recording.interval_s
    )
    spectrum = recording.wavelet.spectrum(angular_per_s) * np.exp(
        -1j * angular_per_s * recording.lead * recording.interval_s
    )
    size = np.abs(spectrum * angular_per_s)
    count = np.flatnonzero(size > _NEGLIGIBLE * size.max())[-1] + 1
    return angular_per_s[:count], spectrum[:count]


def _edges_m(medium: Medium, recording: Recording, sensor_m: float, deepest_m: float) -> Array:
    """The tops of layers of constant velocity. A gradient is cut into thin slices."""
    model = medium.velocity
    assert isinstance(model, LayeredModel)
    top_m, vs_m_s, vs_gradient = model.profile("S")
    vp_gradient = model.profile("P")[2]
    # Long waves feel where a last gradient ends, so it goes on for some wavelengths below the rays.
    bottom_m = max(deepest_m, top_m[-1]) + _WAVELENGTHS_BELOW * vs_m_s[-1] / recording.wavelet.dominant_hz * (
        vs_gradient[-1] >= 0
    )
    base_m = np.append(top_m[1:], bottom_m)
    edges_m = [top_m, [medium.surface_m, sensor_m]]
    for layer in np.flatnonzero((vs_gradient != 0) | (vp_gradient != 0)):
        slice_m = vs_m_s[layer] / recording.wavelet.highest_hz / _SLICES_PER_WAVELENGTH
        edges_m.append(np.linspace(top_m[layer], base_m[layer], int((base_m[layer] - top_m[layer]) / slice_m) + 2))
    return np.unique(np.maximum(np.concatenate(edges_m), medium.surface_m))


def _points(edges_m: Array, sensor_m: float, depths_m: Array, arguments: Array) -> tuple[_Points, int]:
    """Also returns the first layer under the sensor."""
    cut = int(np.searchsorted(edges_m, sensor_m))
    layer = np.searchsorted(edges_m, depths_m, "right") - 1
    is_upper = layer < cut
    inside_m = np.where(is_upper, edges_m[np.minimum(layer + 1, cut)] - depths_m, depths_m - edges_m[layer])
    bessels = _bessels(arguments)
    return _Points(
        np.ascontiguousarray(depths_m), is_upper, np.where(is_upper, cut - 1 - layer, layer - cut), inside_m, bessels
    ), cut


def _bessels(arguments: Array) -> Array:
    """Orders 0 to 3. The recurrence is far quicker than `jv`, but loses digits near zero."""
    small = arguments < 1
    values = [j0(arguments), j1(arguments)]
    for order in range(2, _ORDERS):
        values.append(2 * (order - 1) / np.maximum(arguments, 1) * values[-1] - values[-2])
        values[-1][small] = jv(order, arguments[small])
    return np.stack(values, axis=-1)


def _moduli(medium: Medium, layers: Properties, angular_per_s: Array) -> Array:
    """By frequency and layer, as `Side` has them."""
    angular_per_s = angular_per_s[:, None]
    vp_m_s, vs_m_s = (
        complex_velocity_m_s(velocity, loss, angular_per_s, medium.reference_hz)
        for velocity, loss in ((layers.vp_m_s, layers.p_loss), (layers.vs_m_s, layers.s_loss))
    )
    return layers.density_kg_m3[:, None] * np.stack(np.broadcast_arrays(vs_m_s, vp_m_s, angular_per_s), axis=-1) ** 2


def _sides(moduli: Array, edges_m: Array, cut: int) -> tuple[Side, Side]:
    thickness_m = np.append(np.diff(edges_m), 0.0)
    upper, lower = (
        Side(thickness_m[own], is_upper, moduli[own], np.zeros((len(own), STATE), complex))
        for own, is_upper in ((np.arange(cut)[::-1], True), (np.arange(cut, len(edges_m)), False))
    )
    return upper, lower


def _weights(wavenumbers: Array, step: float, reach: float, taper: float) -> Array:
    """k dk / 2π by the trapezoid rule, with Euler and Maclaurin's correction at zero."""
    weights = np.maximum(wavenumbers, step / 12) * step / (2 * np.pi)
    return weights * np.sin(np.pi / 2 * np.clip((reach - wavenumbers) / taper, 0, 1)) ** 2


@kernel
def _integrate(upper: Side, lower: Side, points: _Points, step: float, weights: Array, sums: Array) -> None:
    responses = np.empty(RESPONSES, np.complex128)
    for index in range(len(weights)):
        solve(upper, lower, index * step)
        for pair in range(len(points.layers)):
            if pair == 0 or points.depths_m[pair] != points.depths_m[pair - 1]:
                side = upper if points.is_upper[pair] else lower
                respond(side, points.layers[pair], points.inside_m[pair], index * step, responses)
            for order in range(_ORDERS):
                weight = weights[index] * points.bessels[index, pair, order]
                for row in range(RESPONSES):
                    sums[pair, row, order] += complex(weight * responses[row].real, weight * responses[row].imag)


def _patterns(azimuths: Array) -> Array:
    """By pair, response, Bessel order, component and strength: what the integral over directions leaves.

    Each response depends on the wavenumber's direction as a short Fourier series, whose term m goes with J_m.
    """
    turns = 2 * np.pi * np.arange(_ANGLES) / _ANGLES
    along = np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    across = along[:, [1, 0, 2]] * [-1, 1, 0]
    down = np.tile([0.0, 0, 1], (_ANGLES, 1))

    def force(vector: Array) -> Array:
        return np.pad(vector, ((0, 0), (6, 0)))

    def moment(a: Array, b: Array) -> Array:
        product = a[:, :, None] * b[:, None]
        return np.pad(as_moments(product + np.swapaxes(product, 1, 2)) / [2, 2, 2, 1, 1, 1], ((0, 0), (0, 3)))

    in_plane = [force(along), force(down), moment(along, along), moment(down, down), moment(along, down)]
    strengths = [*in_plane, *in_plane, force(across), moment(along, across), moment(across, down)]
    by_turn = np.einsum("rac,ras->racs", np.array([along] * 5 + [down] * 5 + [across] * 3), np.array(strengths))
    orders = np.arange(_ORDERS)
    terms = (
        np.cos(orders[:, None] * (turns - azimuths[:, None, None]))
        * (1j**orders * np.where(orders, 2, 1) / _ANGLES)[:, None]
    )
    return np.einsum("pma,racs->prmcs", terms, by_turn)
