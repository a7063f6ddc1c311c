"""No other account on the machine can read a case."""

import os
import sys
from pathlib import Path
from urllib.parse import urlsplit

from tests.helpers import EXAMPLE, eventually, process


def test_nothing_that_is_written_can_be_read_by_others(cli):
    before = os.umask(0o022)
    try:
        cli("demo", "--duration", 4, "--speed", "max", "--subject", "S01", "--out", "a.h5")
        cli("report", "a.h5", "--interpretation", "Normal.")
        for ending in ("csv", "json", "edf", "vhdr"):
            cli("export", "a.h5", "--out", f"a.{ending}")
        cli("export", "a.h5", "--format", "bids")
        cli("recover", "a.h5")
    finally:
        os.umask(before)
    files = [path for path in Path().rglob("*") if path.is_file()]
    assert {".h5", ".html", ".json", ".csv", ".edf", ".eeg", ".tsv"} <= {p.suffix for p in files}
    assert Path("a.corrections.json") in files
    assert [path for path in files if path.stat().st_mode & 0o077] == []


def test_the_token_is_not_in_the_browser_s_command_line():
    browser = Path("browser").absolute()
    browser.write_text(f"#!{sys.executable}\nimport sys\nopen('given', 'w').write(sys.argv[1])\n")
    browser.chmod(0o755)
    with process("view", EXAMPLE, env=os.environ | {"BROWSER": str(browser)}) as view:
        address = view.stdout.readline().strip()
        given = eventually(lambda: Path("given").exists() and Path("given").read_text())
        page = Path(urlsplit(given).path)
        assert address.partition("token=")[2] not in given
        assert address in page.read_text() and not page.parent.stat().st_mode & 0o077
        view.terminate()
        view.wait()
    assert not page.exists()
