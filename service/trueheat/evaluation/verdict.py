"""A replay in words: what was tested, whether the model fits and forecasts, and what to change."""

from scipy import special

from trueheat.evaluation.scorecard import PREDICTORS, Scorecard

# A misfit or a suspect in at least this share of the heats is the plant's, and no accident.
_OFTEN = 0.1
# RMS errors within this ratio count as equal.
_EQUAL = 1.03


def verdict(card: Scorecard) -> list[str]:
    """A few sentences. Each part may propose a change, and the earliest part's comes first."""
    parts = [_read(card), _fit(card), _forecasts(card), _sensors(card)]
    changes = [change for _, change in parts if change]
    first = changes[0] if changes else "nothing that these heats show"
    return [*(sentence for said, _ in parts for sentence in said), f"Change first: {first}."]


def _read(card: Scorecard) -> tuple[list[str], str | None]:
    total = card.statuses.total()
    counts = ", ".join(f"{count} {status}" for status, count in card.statuses.most_common())
    said = [
        f"{total} heats were read ({counts}), and {card.tested} were tested against the balances."
    ]
    absent = [name for name in card.needed if not card.readings[name]]
    if absent:
        said.append(f"{_listed(absent)} {'has' if len(absent) == 1 else 'have'} no readings.")
    for name, count in card.lacking.most_common(3):
        said.append(f"{name} is missing from {count} heats that got no forecast.")
    if card.lacking and max(card.lacking.values()) > _OFTEN * total:
        name = card.lacking.most_common(1)[0][0]
        return said, f"give {name} a column, or `default = 0` if a blank means that none was added"
    if card.statuses["failed"] > _OFTEN * total:
        return said, f"mend why heats fail, most often that {card.reasons.most_common(1)[0][0]}"
    if absent and not card.tested:
        return said, f"map a column to {_listed(absent)} under [columns]"
    if not card.tested and card.statuses["ok"]:
        return said, "add a sensor or a balance; `trueheat check` shows which would help"
    return said, None


def _fit(card: Scorecard) -> tuple[list[str], str | None]:
    if not card.tested:
        return ["Whether the model fits cannot be told."], None
    alpha, failed = card.plant.spec.estimator.alpha, card.failed_tests
    test = (
        f"The global test failed on {failed}, where chance gives about {alpha * card.tested:.0f}."
    )
    if card.with_misfit > _OFTEN * card.tested:
        name, _ = card.misfits.most_common(1)[0]
        said = [f"The model does not fit in {card.with_misfit} heats.", test]
        return [
            *said,
            f"Most often, {card.latest[name].message}.",
        ], f"check the equations around {name}, then run `trueheat tune`"
    if special.bdtrc(failed - 1, card.tested, min(2 * alpha, 1.0)) < 0.01:
        return ["The readings miss the balances more than their sigmas allow.", test], (
            _sensors(card)[1] or "look at the suspects below, then run `trueheat tune`"
        )
    if card.tested < 1 / alpha:
        return ["These are too few heats to tell whether the model fits.", test], None
    return ["The model fits.", test], None


def _forecasts(card: Scorecard) -> tuple[list[str], str | None]:
    said, worse = [], []
    for name, scores in card.scores.items():
        ours, *others = (score.rmse for score in scores.values())
        if ours is None:
            continue
        best, rival = min(zip((other or 0.0 for other in others), PREDICTORS[1:], strict=True))
        word = (
            "beats" if ours * _EQUAL < best else "loses to" if ours > best * _EQUAL else "ties with"
        )
        said.append(
            f"The forecast of {name} {word} the best baseline, {rival}: "
            f"its RMS error is {ours:.3g} against {best:.3g}."
        )
        worse += [name] * (word == "loses to")
    return (
        said,
        f"look for an input of {_listed(worse)} that is missing or wrong" if worse else None,
    )


def _sensors(card: Scorecard) -> tuple[list[str], str | None]:
    often = [name for name, heats, _ in card.suspect_rows() if heats > max(_OFTEN * card.tested, 1)]
    if not often:
        return [], None
    return [f"Often suspect: {_listed(often)}."], f"check the sensor {often[0]}"


def _listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)
