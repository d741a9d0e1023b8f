"""Let an outside league of simulated shops score `bof`, and hold it to the league's regression.

    python -m benchmarks.refereed_league league.py [its options]

The league prints a line per trouble, with figures by name. Exits with 1 if the mean is below the
regression's, a trouble is more than 0.03 below it, or a shop without troubles gets verdicts or
promises that are off.
"""

import subprocess
import sys

UNTROUBLED = ("calm", "crew")


def main(*arguments):
    printed = subprocess.run(
        [sys.executable, "-B", *arguments], stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    print(printed)
    missed = []
    for line in printed.splitlines():
        trouble, *cells = (cell.strip() for cell in line.split("  ") if cell.strip())
        row = {name: float(value) for name, value in (cell.rsplit(" ", 1) for cell in cells)}
        if row["product"] < row["regression"] - (0.0 if trouble == "mean" else 0.03):
            missed.append(f"{trouble}: below the regression")
        if trouble in UNTROUBLED and row["verdicts/100"] > 0.2:
            missed.append(f"{trouble}: too many verdicts")
        if trouble in UNTROUBLED and abs(row["promised"] - row["product"]) > 0.03:
            missed.append(f"{trouble}: the promise is off")
    print("\n".join(missed) or "Every target is met.")
    return bool(missed) or not printed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
