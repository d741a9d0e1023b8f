"""What `trueheat tune` adds for a continuous plant: steadiness and operating conditions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from trueheat.cli.terminal import print_table, tracked
from trueheat.estimation.regimes.correntropy_fit import Fit
from trueheat.estimation.regimes.identification import as_condition, fit_periods, identify
from trueheat.estimation.regimes.steady_periods import steady_periods
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.file.continuous_schema import MAX_CONDITIONS, Condition, Steady
from trueheat.model.plant import Plant

MOST_SAMPLES = 50_000
# A sensor is named when the kernel cut this share of its readings in a condition.
_OFTEN = 0.05


class SteadyTuning:
    """`comparable` are the steady samples of the commonest condition, which share parameters."""

    def __init__(self, plant: Plant, settings: Steady, heats: Sequence[Heat], file: Path) -> None:
        self._heats, self._file = heats, file
        try:
            self._found = found = identify(plant, settings, heats)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        if len(found.clusters.keys() | plant.spec.conditions.keys()) > MAX_CONDITIONS:
            raise InputError(f"{file}: makes more than {MAX_CONDITIONS} conditions; drop old ones")
        groups = [cluster.periods for cluster in found.clusters.values()]
        periods = max(groups or [steady_periods(found.steady, settings.window)], key=_samples)
        self.comparable = [heat for period in periods for heat in heats[period]]
        self._fits: dict[str, tuple[Condition, Fit]] = {}

    def tables(self, plant: Plant) -> dict[str, Any]:
        """The plant file's new tables. Parameters are fitted with this plant's sigmas."""
        settings = self._found.settings
        for name, cluster in tracked(list(self._found.clusters.items()), "Fitting conditions"):
            try:
                fit = fit_periods(plant, self._heats, cluster.periods)
            except InputError as error:
                raise InputError(f"{self._file}: {error}") from None
            self._fits[name] = as_condition(plant, settings, cluster, fit), fit
        conditions = {name: stated.model_dump() for name, (stated, _) in self._fits.items()}
        steady = {"steady": settings.model_dump(include={"noise", "components"})}
        return steady | ({"conditions": conditions} if conditions else {})

    def print_summary(self) -> None:
        found, settings = self._found, self._found.settings
        print(
            f"Steady: {found.steady.sum()} of {len(found.steady)} samples. "
            f"Principal components: {len(settings.components)}."
        )
        if not self._fits:
            print("No conditions were sought; steady.conditions_by would name their sensors.\n")
            return
        print_table(
            ("condition", "samples", *settings.conditions_by, "kernel width", "often outlying"),
            (
                (
                    name,
                    _samples(found.clusters[name].periods),
                    *stated.center.values(),
                    fit.width,
                    ", ".join(n for n, share in fit.outlying.items() if share > _OFTEN) or None,
                )
                for name, (stated, fit) in self._fits.items()
            ),
        )
        fitted = [stated.parameters for stated, _ in self._fits.values()]
        print_table(
            ("parameter", *self._fits),
            ((name, *(each[name].value for each in fitted)) for name in fitted[0]),
        )
        print("\nSigmas and drift rates come from the commonest condition.")


def _samples(periods: list[slice]) -> int:
    return int(sum(period.stop - period.start for period in periods))
