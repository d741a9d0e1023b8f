"""Water and steam by IAPWS-IF97, regions 1, 2 and 4, in bar, °C, kJ/kg, kJ/(kg K) and kg/m³.

The Gibbs functions are those of the `chemicals` library. They are plain arithmetic, so CasADi
traces them and has their exact derivatives. States from enthalpy or entropy are found by Newton's
method on the same functions, so they agree with them; IF97's backward equations only come near.
"""

from collections.abc import Callable
from functools import cache, partial
from types import FunctionType, SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca

from trueheat.model.functions.ranged import Ranged, clamp, within

_R, _KELVIN = 0.461526, 273.15
# Region 3 begins at this temperature and its saturation pressure.
_T_3, _P_3 = 350.0, 165.29164252604
_P_LEAST, _P_MOST, _T_MOST = 0.006112127, 1000.0, 800.0
_P_CRITICAL, _T_CRITICAL = 220.64, 373.946
# The heat capacities with which each phase goes on beyond its range.
_CP_WATER, _CP_VAPOUR = 4.2, 2.3


class _State(NamedTuple):
    t: Any
    h: Any
    s: Any
    volume: Any
    cp: Any


@cache
def _if97() -> Any:
    """The library's functions, with CasADi's root and logarithm in place of Python's."""
    from chemicals import iapws  # slow to import, and most plants have no steam

    def traced(function: FunctionType) -> FunctionType:
        return FunctionType(function.__code__, {"sqrt": ca.sqrt, "log": ca.log})

    functions = {n: it for n, it in vars(iapws).items() if isinstance(it, FunctionType)}
    return SimpleNamespace(
        **{n.removeprefix("iapws97_"): traced(it) for n, it in functions.items()}
    )


def _continued(state: _State, t: Any, cp: float) -> _State:
    rise = cp * (t - state.t)
    return state._replace(t=t, h=state.h + rise, s=state.s + rise / (state.t + _KELVIN))


def _water(p: Any, t: Any) -> _State:
    """Region 1."""
    f, held = _if97(), clamp(t, -10.0, _T_3 + 5)
    kelvin = held + _KELVIN
    tau, pi = 1386 / kelvin, clamp(p, 0.0, 1.1 * _P_MOST) / 165.3
    by_tau = f.dG_dtau_region1(tau, pi)
    state = _State(
        held,
        _R * 1386 * by_tau,
        _R * (tau * by_tau - f.G_region1(tau, pi)),
        _R * kelvin * f.dG_dpi_region1(tau, pi) / 16530,
        -_R * tau**2 * f.d2G_dtau2_region1(tau, pi),
    )
    return _continued(state, t, _CP_WATER)


def _vapour(p: Any, t: Any) -> _State:
    """Region 2."""
    f, held = _if97(), clamp(t, -10.0, _T_MOST + 50)
    kelvin = held + _KELVIN
    tau, pi = 540 / kelvin, clamp(p, 1e-6, 1.1 * _P_MOST) / 10
    by_tau = f.dG0_dtau_region2(tau, pi) + f.dGr_dtau_region2(tau, pi)
    state = _State(
        held,
        _R * 540 * by_tau,
        _R * (tau * by_tau - f.G0_region2(tau, pi) - f.Gr_region2(tau, pi)),
        _R * kelvin * (1 / pi + f.dGr_dpi_region2(tau, pi)) / 1000,
        -_R * tau**2 * (f.d2G0_dtau2_region2(tau, pi) + f.d2Gr_dtau2_region2(tau, pi)),
    )
    return _continued(state, t, _CP_VAPOUR)


def _saturation_p(t: Any) -> Any:
    """Region 4."""
    held = clamp(t, -10.0, _T_CRITICAL)
    return _if97().Psat_IAPWS(held + _KELVIN) / 1e5 + 1e-3 * (t - held)


def _saturation_t(p: Any) -> Any:
    held = clamp(p, _P_LEAST / 2, _P_CRITICAL)
    return _if97().Tsat_IAPWS(1e5 * held) - _KELVIN + (p - held)


def _edges(p: Any) -> tuple[Any, Any]:
    """The hottest water and the coldest steam: the saturation line, or the borders of region 3."""
    border = _if97().boundary_2_3_reverse(1e5 * clamp(p, _P_3, 1.1 * _P_MOST)) - _KELVIN
    boiling = _saturation_t(p)
    return ca.if_else(p <= _P_3, boiling, _T_3), ca.if_else(p <= _P_3, boiling, border)


def _either(condition: Any, one: _State, other: _State) -> _State:
    return _State(*(ca.if_else(condition, a, b) for a, b in zip(one, other, strict=True)))


def _by_temperature(p: Any, t: Any) -> _State:
    hottest, coldest = _edges(p)
    return _either(t < (hottest + coldest) / 2, _water(p, t), _vapour(p, t))


def _wet(p: Any, quality: Any) -> _State:
    hottest, coldest = _edges(p)
    pairs = zip(_water(p, hottest), _vapour(p, coldest), strict=True)
    return _State(*(a + quality * (b - a) for a, b in pairs))


def _quality(given: str, p: Any, value: Any) -> Any:
    low, high = (getattr(_wet(p, side), given) for side in (0, 1))
    return (value - low) / (high - low)


def _by_value(given: str, p: Any, value: Any) -> _State:
    """The state in which the enthalpy or entropy has this value."""

    def newton(
        phase: Callable[[Any, Any], _State], t: Any, low: Any, high: Any, steps: int
    ) -> _State:
        for _ in range(steps):
            state = phase(p, t)
            change = (value - getattr(state, given)) / state.cp
            if given == "s":
                change = (t + _KELVIN) * (ca.exp(clamp(change, -1.0, 1.0)) - 1)
            t = clamp(t + change, low, high)
        return phase(p, t)

    (hottest, coldest), quality = _edges(p), _quality(given, p, value)
    cold, hot = (getattr(_water(p, t), given) for t in (-10.0, hottest))
    chord = -10 + (hottest + 10) * clamp((value - cold) / (hot - cold), 0.0, 1.0)
    water = newton(_water, chord, -10.0, hottest + 1, 4)
    vapour = newton(_vapour, coldest, coldest - 1, _T_MOST + 50, 7)
    return _either(quality < 0, water, _either(quality > 1, vapour, _wet(p, quality)))


def _needs_pressure(p: Any, least: float, most: float) -> dict[str, Any]:
    return {f"an absolute pressure from {least:.3g} to {most:.5g} bar": within(p, least, most)}


def _needs_temperature(t: Any, most: float) -> dict[str, Any]:
    return {f"a temperature from 0 to {most:.5g} °C": within(t, 0.0, most)}


_REGION_3 = "a state outside IF97's region 3, which begins above 350 °C and 165.3 bar"


def _needs_state(p: Any, t: Any) -> dict[str, Any]:
    border = _if97().boundary_2_3(t + _KELVIN) / 1e5
    return (
        _needs_pressure(p, 0.0, _P_MOST)
        | _needs_temperature(t, _T_MOST)
        | {_REGION_3: ca.fmax(_T_3 - t, border - p)}
    )


def _needs_water(p: Any, t: Any) -> dict[str, Any]:
    boils = {"a temperature below the boiling point": _edges(p)[0] - t}
    return _needs_pressure(p, _P_LEAST, _P_MOST) | _needs_temperature(t, _T_3) | boils


def _needs_vapour(p: Any, t: Any) -> dict[str, Any]:
    return _needs_state(p, t) | {"a temperature above the boiling point": t - _edges(p)[1]}


def _needs_wet(p: Any, quality: Any) -> dict[str, Any]:
    return _needs_pressure(p, _P_LEAST, _P_3) | {"a quality from 0 to 1": within(quality, 0.0, 1.0)}


def _needs_value(given: str, p: Any, value: Any) -> dict[str, Any]:
    quality = _quality(given, p, value)
    low, high = getattr(_water(p, 0.0), given), getattr(_vapour(p, _T_MOST), given)
    return _needs_pressure(p, _P_LEAST, _P_MOST) | {
        "a state from 0 to 800 °C": ca.fmin(value - low, high - value),
        _REGION_3: ca.if_else(p <= _P_3, 1.0, ca.fmax(-quality, quality - 1)),
    }


def _from(given: str, wanted: str) -> Ranged:
    def value(p: Any, known: Any) -> Any:
        return getattr(_by_value(given, p, known), wanted)

    return Ranged(2, value, partial(_needs_value, given))


STEAM = {
    "steam_h": Ranged(2, lambda p, t: _by_temperature(p, t).h, _needs_state),
    "steam_s": Ranged(2, lambda p, t: _by_temperature(p, t).s, _needs_state),
    "steam_density": Ranged(2, lambda p, t: 1 / _by_temperature(p, t).volume, _needs_state),
    "water_h": Ranged(2, lambda p, t: _water(p, t).h, _needs_water),
    "vapour_h": Ranged(2, lambda p, t: _vapour(p, t).h, _needs_vapour),
    "saturation_t": Ranged(1, _saturation_t, lambda p: _needs_pressure(p, _P_LEAST, _P_CRITICAL)),
    "saturation_p": Ranged(1, _saturation_p, lambda t: _needs_temperature(t, _T_CRITICAL)),
    "wet_h": Ranged(2, lambda p, x: _wet(p, x).h, _needs_wet),
    "wet_s": Ranged(2, lambda p, x: _wet(p, x).s, _needs_wet),
    "wet_density": Ranged(2, lambda p, x: 1 / _wet(p, x).volume, _needs_wet),
    "steam_quality": Ranged(
        2, partial(_quality, "h"), lambda p, _: _needs_pressure(p, _P_LEAST, _P_3)
    ),
    "steam_t_ph": _from("h", "t"),
    "steam_s_ph": _from("h", "s"),
    "steam_h_ps": _from("s", "h"),
}
