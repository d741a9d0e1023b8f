"""The site file and Redis addresses."""

import pytest

from trueheat.runtime.errors import SiteError
from trueheat.runtime.site import load_site
from trueheat.runtime.store.server.connection import Connection

UNIT = '[units.one]\nplant = "bof"\n'


def test_paths_count_from_the_site_file_however_it_was_saved(tmp_path):
    text = f'[server]\ntls_key = "tls/key.pem"\n{UNIT}[units.two]\nplant = "two.toml"\n'
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (tmp_path / "site.toml").write_text(text, encoding, newline="\r\n")
        site = load_site(tmp_path / "site.toml")
        assert site.server.tls_key == tmp_path / "tls/key.pem"
        assert site.store.data_dir == tmp_path / "trueheat-data"
        assert [it.plant for it in site.units.values()] == ["bof", str(tmp_path / "two.toml")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "units: "),
        ("[unit.one]", "unit: unknown key; did you mean 'units'?"),
        ('[units.one]\nplnat = "bof"', "units.one.plnat: unknown key; did you mean 'plant'?"),
        (UNIT + "[units.one.opcua]\nendpiont = 1", "did you mean 'endpoint'?"),
        (UNIT + "[store]\nkeep_events = 5", "store.keep_events: "),
        (UNIT + "[store]\nwait_for_replicas = true", "store.wait_for_replicas: "),
        (UNIT + '[server]\nwrite_token = "hunter2"', "did you mean 'write_token_file'?"),
        (UNIT + 'follows = "nobody"', "follows 'nobody', which is no live unit"),
        (UNIT + '[store]\nredis_url = ["hunter2"]', "store.redis_url: "),
        ('[units."a}b"]\nplant = "bof"', "units.a}b: a unit's name has up to 64"),
        ("[units.one]\nplant = bof", "line 2"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(tmp_path, text, message):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(SiteError, match=r"site\.toml: ") as refused:
        load_site(tmp_path / "site.toml")
    assert message in str(refused.value)
    assert "hunter2" not in str(refused.value)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("localhost:6379", "must start with redis://"),
        ("redis+ring://:hunter2@localhost", "must start with redis://"),
        ("redis://:hunter2/x@localhost", "database number"),
        ("redis://localhost:hunter2", "cannot be parsed"),
        ("redis://:hunter2@localhost?socket_timeout=0.1", "options may be: none"),
        ("redis+sentinel://:hunter2@localhost:26379", "name the primary"),
    ],
)
def test_a_wrong_redis_address_is_explained_without_its_password(url, cause):
    with pytest.raises(SiteError, match=cause) as refused:
        Connection(url)
    assert "hunter2" not in str(refused.value)
