"""Enthalpies of ideal gases above 25 °C, in kJ/kg, from the temperature in °C.

The heat capacities are the Thermodynamics Research Center's, as the `chemicals` library holds them.
Their integral has a branch, so a Chebyshev series through its values stands in for it.
"""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from trueheat.model.functions.ranged import Ranged, clamp, within

# The CAS number, kg/kmol and the highest temperature of each.
_GASES = {
    "n2": ("7727-37-9", 28.0134, 2500.0),
    "o2": ("7782-44-7", 31.9988, 2500.0),
    "co2": ("124-38-9", 44.0095, 2500.0),
    "h2o": ("7732-18-5", 18.0153, 2500.0),
    "so2": ("7446-09-5", 64.064, 2500.0),
    "co": ("630-08-0", 28.0101, 2500.0),
    "h2": ("1333-74-0", 2.01588, 2500.0),
    "ch4": ("74-82-8", 16.0425, 1200.0),
    "c2h6": ("74-84-0", 30.069, 1200.0),
    "c3h8": ("74-98-6", 44.0956, 1200.0),
}
_COLDEST, _DEGREE = -50.0, 20
# Dry air, in % by volume. The rest is argon, which is monatomic.
_AIR = {"n2": 78.08, "o2": 20.95, "co2": 0.04}
_ARGON_MASS, _ARGON_CP = 39.948, 20.786


@cache
def _series(gas: str) -> list[float]:
    from chemicals import heat_capacity  # slow to import, and most plants have no gas

    number, _, hottest = _GASES[gas]
    row = heat_capacity.TRC_gas_data.loc[number, [f"a{k}" for k in range(8)]].tolist()
    integral = np.vectorize(lambda t: heat_capacity.TRCCp_integral(t + 273.15, *row))
    fit = np.polynomial.Chebyshev.interpolate(integral, _DEGREE, [_COLDEST, hottest])
    return [float(term) for term in (fit - fit(25.0)).coef]


def _molar(gas: str, t: Any) -> Any:
    """In kJ/kmol, by Clenshaw's recurrence."""
    hottest, (first, *rest) = _GASES[gas][2], _series(gas)
    held = clamp(t, _COLDEST, hottest)
    u = (2 * held - _COLDEST - hottest) / (hottest - _COLDEST)
    later, last = 0.0, 0.0
    for term in reversed(rest):
        later, last = term + 2 * u * later - last, later
    return first + u * later - last + 35 * (t - held)


def _mixed(shares: Mapping[str, Any], argon: Any, t: Any) -> Any:
    heat = sum(share * _molar(gas, t) for gas, share in shares.items())
    mass = sum(share * _GASES[gas][1] for gas, share in shares.items())
    return (heat + argon * _ARGON_CP * (t - 25)) / (mass + argon * _ARGON_MASS)


def _flue_gas(t: Any, co2: Any, h2o: Any, o2: Any) -> Any:
    """Shares are in % by volume of the wet gas. The rest is the air's nitrogen, with its argon."""
    rest = 100 - co2 - h2o - o2
    return _mixed({"co2": co2, "h2o": h2o, "o2": o2, "n2": 0.9882 * rest}, 0.0118 * rest, t)


def _needs(hottest: float, t: Any, *shares: Any) -> dict[str, Any]:
    needs = {f"a temperature from {_COLDEST:g} to {hottest:g} °C": within(t, _COLDEST, hottest)}
    if shares:
        needs["shares that add up to at most 100 %"] = 100 - sum(shares)
    names = zip(("CO2", "H2O", "O2"), shares, strict=False)
    return needs | {f"a share of {name} of at least 0": share for name, share in names}


GASES = {
    f"{gas}_h": Ranged(1, partial(_mixed, {gas: 1.0}, 0.0), partial(_needs, hottest))
    for gas, (_, _, hottest) in _GASES.items()
} | {
    "air_h": Ranged(1, partial(_mixed, _AIR, 100 - sum(_AIR.values())), partial(_needs, 2500.0)),
    "flue_gas_h": Ranged(4, _flue_gas, partial(_needs, 2500.0)),
}
