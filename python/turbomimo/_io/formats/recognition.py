# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether a file that is about to be replaced may be somebody's recording."""

import re
from pathlib import Path

from ..sigmf_files import DATA
from . import format_of, is_sigmf, text
from .raw import format_in_name

_HEAD_BYTES = 4096
_OUTPUTS = re.compile(
    rb"\x4d\x3c\xb2\xa1|\xd4\xc3\xb2\xa1|\xa1\xb2\x3c\x4d|\xa1\xb2\xc3\xd4|\n\r\r\n"  # pcap, pcapng
    rb"|\x89PNG\r\n|%PDF-|<\?xml|<svg"
    rb'|(\xef\xbb\xbf)?"?(snr_db|target_fer)\b|\{\s*"format": "turbomimo-'
)
"""How the files that the commands write begin. `simulate`'s CSV could pass for samples."""
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f\x7f\x80-\x9f\ufffd]")


def recording_in(path: Path) -> str | None:
    """Words for what it is, as in "a recording"; None if it is none.

    Raw samples have no mark and may have any name, so unknown binary data counts too.
    """
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head or _OUTPUTS.match(head):
        return None
    kind = format_of(path)
    if kind and kind.module != "text":
        return f"a {kind.title} file"
    if is_sigmf(str(path)) or path.suffix == DATA or format_in_name(path.name):
        return "a recording"
    if text.holds_samples(str(path)):
        return "a table that may be a recording"
    words = head.decode("utf-8", "replace")[: _HEAD_BYTES // 4]  # the cut may split a letter
    return "binary data that may be a recording" if _CONTROL.search(words) else None
