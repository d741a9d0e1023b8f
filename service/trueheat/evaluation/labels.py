"""What people call a plant's quantities: the start of each description, in place of its name."""

import re
from collections import Counter
from collections.abc import Sequence

from trueheat.model.file.schema import Bounded
from trueheat.model.plant import Plant

_CLAUSE_END = re.compile(r"[;:]|, ")
_HEATS = re.compile(r"(?<=this )heat\b|(?<=\d )heat(?=s\b)")
_WORDS = re.compile(r"[a-z]{3}[a-z0-9_]*")
_NAME = re.compile(r"(?<![\w./])(?:equations\.)?[A-Za-z]\w*(?![\w/])")


class Labels:
    """`known` has the variables and the parameters."""

    def __init__(self, plant: Plant) -> None:
        described: dict[str, Bounded] = {**plant.spec.variables, **plant.spec.parameters}
        short = {
            name: _CLAUSE_END.split(it.description or "")[0].strip() or spelt_out(name)
            for name, it in described.items()
        }
        self._continuous = is_continuous(plant)
        counts = Counter(short.values())
        self.known = {
            name: label if counts[label] == 1 else f"{label} ({name})"
            for name, label in short.items()
        }

    def of(self, name: str) -> str:
        """A balance is named `equations.NAME`, as in findings."""
        if (balance := name.removeprefix("equations.")) != name:
            label = spelt_out(balance)
            return label if "balance" in label.lower() else f"{label} balance"
        if (carried := name.removeprefix("previous(")) != name:
            return f"{self.of(carried[:-1])}, a sample before"
        return self.known.get(name) or spelt_out(name)

    def plain(self, text: str, names: Sequence[str] = ()) -> str:
        """A message with labels for its names, and with samples for heats where that fits.

        A name that may be a word or a unit stays, unless it is one of `names` and opens the text.
        """
        if self._continuous:
            text = _HEATS.sub("sample", text)

        def replace(match: re.Match[str]) -> str:
            name = match[0]
            code = len(name) > 1 and not (name.isalpha() and name.islower())
            opens = name in names and text[: match.start()] in ("", "either ")
            return self.of(name) if opens or "." in name or (code and name in self.known) else name

        return _NAME.sub(replace, text)


def is_continuous(plant: Plant) -> bool:
    """Whether people would speak of its samples, and not of its heats."""
    spec = plant.spec
    flows = spec.steady or spec.sampling or spec.accounting or spec.streams
    return plant.advises_samples or bool(flows and not plant.steered)


def spelt_out(name: str) -> str:
    """Words are set apart, and a tag such as `FI_101` is left as it is.

    >>> spelt_out("heat_loss"), spelt_out("FI_101"), spelt_out("x1")
    ('Heat loss', 'FI_101', 'x1')
    """
    return name.replace("_", " ").capitalize() if _WORDS.fullmatch(name) else name
