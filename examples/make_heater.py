"""Write examples/heater.csv: a simulated water heater, as a historian would export it.

It is run to a new temperature every 20 minutes, and its loss rises from 35 to 45 kW. From 15:00
to 15:20 the outflow meter reads 0.9 kg/s too high.
"""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

chance, lines = np.random.default_rng(1), []
aims = chance.uniform(54, 66, 30)
for step in range(300):
    time = datetime(2026, 3, 13, 8) + timedelta(minutes=2 * step)
    flow = 5 + 0.6 * np.sin(step / 40)
    inlet, outlet = 20 + np.sin(step / 90), aims[step // 10]
    duty = 4.18 * flow * (outlet - inlet) + 35 + step / 30
    truth = np.array([flow, flow + 0.9 * (210 <= step < 220), inlet, outlet, duty])
    read = truth + chance.normal(0, [0.05, 0.05, 0.2, 0.2, 4])
    cells = [f"{read[0]:.2f}", f"{read[1]:.2f}", *(f"{value:.1f}" for value in read[2:])]
    cells[2] = "-9999" if step % 97 == 50 else cells[2]
    lines.append(
        ";".join([f"{time:%d.%m.%Y %H:%M}", *cells]).replace(".", ",").replace(",", ".", 2)
    )
header = "Timestamp;Inflow (kg/s);Outflow (kg/s);Inlet (°C);Outlet (°C);Duty (kW)"
Path(__file__).with_name("heater.csv").write_text("\n".join([header, *lines, ""]), "utf-8")
