"""A simulated converter: what happens in the vessel during one blow.

It is built unlike the `bof` plant on purpose, as a real vessel would be. `bof` states static
balances from enthalpies of formation. Here the blow runs in small portions of oxygen, for which
the elements compete; scrap melts on the way; heats of reaction hold at bath temperature; and the
losses go with the time and the fourth power of temperature.
"""

from dataclasses import dataclass

import numpy as np

_PORTIONS = 120
_KMOL_PER_NM3 = 1 / 22.414
# Per element: kg per kmol of O2, MJ released per kg at bath temperature, and kg of oxide per kg.
_SILICON = (28.09, 29.0, 2.139)
_MANGANESE = (109.9, 7.3, 1.291)
_PHOSPHORUS = (24.78, 27.0, 2.291)
_IRON = (111.7, 4.3, 1.286)


@dataclass(frozen=True)
class Condition:
    """The state of the vessel, which no instrument shows."""

    post_combustion: float = 0.11
    stirring: float = 1.0
    radiation: float = 1.0
    leak: float = 0.015
    slopping: float = 0.012
    rust: float = 0.012
    # Of this heat's scrap: the share that is dirt, and the MJ/kg that oil and water take.
    dirt: float = 0.0
    chill: float = 0.0


def blow(heat: dict[str, float], vessel: Condition) -> dict[str, float]:
    """The true end point of a heat with these true inputs, under the names of `bof`."""
    hot_metal, scrap, ore, lime = (1000 * heat[n] for n in ("hot_metal", "scrap", "ore", "lime"))
    carbon = hot_metal * heat["hot_metal_c"] / 100 + 0.0018 * scrap
    others = np.array([heat[f"hot_metal_{e}"] for e in ("si", "mn", "p")]) * hot_metal / 100
    silicon, manganese, phosphorus = (others + scrap * np.array([0.0012, 0.004, 0.0002])).tolist()
    coal = 1000 * heat.get("coal", 0.0)
    bath, slag, feo, temperature = hot_metal, 0.0, 0.0, heat["hot_metal_temp"]
    portion = heat["oxygen"] * (1 - vessel.leak) * _KMOL_PER_NM3 / _PORTIONS
    for k in range(_PORTIONS):
        # Cold additions enter over the first three quarters of the blow.
        share = 1 / 90 if k < 90 else 0.0
        oxygen = portion + share * (ore * 0.0085 + scrap * vessel.rust * 0.006)
        gain = -share * (
            scrap * (0.06 + vessel.chill + 0.0008 * temperature)
            + ore * (3.1 + 0.00085 * temperature)
            + (lime * 0.001 + coal * 0.0026) * temperature
        )
        bath += share * (scrap * (1 - vessel.rust - vessel.dirt) + 0.64 * ore + 0.82 * coal)
        slag += share * (lime + 0.08 * ore + scrap * (vessel.rust + vessel.dirt))
        carbon += share * 0.82 * coal
        level = 100 * carbon / bath
        excess = max(level - 0.012, 0.0) * vessel.stirring
        appetite = 1 - float(np.exp(-excess / 0.2))
        wants = (60 * silicon / bath * 4, 9 * manganese / bath, 140 * phosphorus / bath)
        idle = 0.03 + 0.97 * (1 - appetite)
        total = appetite + sum(wants) + idle
        burnt = [oxygen * want / total for want in wants]
        to_carbon, to_iron = oxygen * appetite / total, oxygen * idle / total * 0.45
        to_gas = oxygen * idle / total - to_iron
        carbon_burnt = min(to_carbon * 24.02 / (1 + vessel.post_combustion), 0.9 * carbon)
        gain += carbon_burnt * (11.4 + 19 * vessel.post_combustion) + to_gas * 300
        gain -= portion * 0.034 * temperature
        masses = []
        for kmol, (weight, heat_of, oxide) in zip(
            [*burnt, to_iron], (_SILICON, _MANGANESE, _PHOSPHORUS, _IRON), strict=True
        ):
            masses.append(kmol * weight)
            gain, slag = gain + masses[-1] * heat_of, slag + masses[-1] * oxide
        silicon, manganese = silicon - masses[0], manganese - masses[1]
        phosphorus, feo = phosphorus - masses[2], feo + masses[3] * _IRON[2]
        carbon, bath = carbon - carbon_burnt, bath - carbon_burnt - sum(masses)
        surface = ((hot_metal + scrap) / 250_000) ** (2 / 3)
        gain -= 62 * vessel.radiation * surface * ((temperature + 273) / 1800) ** 4
        temperature += gain / (0.00084 * bath + 0.0013 * slag)
    return {
        "end_temp": temperature,
        "end_c": 100 * carbon / bath,
        "steel": bath * (1 - vessel.slopping) / 1000,
        "slag_feo": 100 * feo / slag,
    }
