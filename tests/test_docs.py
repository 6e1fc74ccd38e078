# SPDX-License-Identifier: GPL-3.0-or-later
"""The Python in the README and the manual runs as it stands, and their links lead somewhere."""

import re

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", r"'frames': 100\b"),
        ("docs/air.md", r"\ATrue -?[01] \[0, (19[7-9]|20[0-3])\]"),
        ("docs/blocks.md", r"\A[1-9]\d* bit errors\n(.*\n)*0 bit errors\nTrue b'hello'"),
        ("docs/recordings.md", r"\n20000000.0 b'hello'\n\Z"),
        ("docs/csi.md", r"\A\(52, 2, 2\) -1\d\.\d\nTrue\n"),
        ("docs/link.md", r"True b'hello'"),
        ("docs/node.md", r"up 5\n"),
        ("docs/senders.md", r"\Ab'loud' True False\nb'soft' True True\n\Z"),
        ("docs/wifi.md", r"b'hello' 780"),
        ("docs/studies.md", r"'target_fer': 0.1, 'iterations': 2, 'snr_db': \d"),
    ],
)
def test_the_first_example_runs(page, printed, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1], {})
    assert re.search(printed, capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
