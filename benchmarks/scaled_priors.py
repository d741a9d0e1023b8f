"""Write `bof` with every prior width and drift of its closing terms multiplied by a factor.

    python -m benchmarks.scaled_priors 0.1 > narrow.toml

A referee then takes the file in place of `bof`. The closing terms are the parameters without
bounds; the others are the set-points' gains.
"""

import sys

import tomli_w

from trueheat.model.loading import read_plant


def scaled(table, factor):
    found = {key: factor * table[key] for key in ("sigma", "drift") if key in table}
    for section in ("covariates", "categories"):
        if section in table:
            found[section] = {name: scaled(it, factor) for name, it in table[section].items()}
    return found


if __name__ == "__main__":
    stated = read_plant("bof")["parameters"]
    closing = {n: scaled(it, float(sys.argv[1])) for n, it in stated.items() if "min" not in it}
    print(tomli_w.dumps({"extends": "bof", "parameters": closing}))
