"""The source stays easy to find a way through."""

import pytest

from tests.support import ROOT

MAX_MODULES = 16
PACKAGES = sorted(
    path.parent.relative_to(ROOT).as_posix()
    for top in ("service", "connectors")
    for path in (ROOT / top).rglob("__init__.py")
)


@pytest.mark.parametrize("folder", PACKAGES)
def test_no_folder_has_more_than_16_modules(folder):
    modules = [path.name for path in (ROOT / folder).glob("*.py") if path.name != "__init__.py"]
    assert len(modules) <= MAX_MODULES
