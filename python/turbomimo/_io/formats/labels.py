# SPDX-License-Identifier: GPL-3.0-or-later
"""What people and instruments call a recording's facts, in variables and in a table's title."""

import re

RATE = re.compile(r"(fs|sr|rate|samp(le|ling)?(rate|freq(uency)?))(hz)?")
PERIOD = re.compile(r"xdelta")
FREQUENCY = re.compile(r"(fc|inputcenter|(cent(er|re)|carrier)?freq(uency)?)(hz)?")


def plain(label: str) -> str:
    return re.sub(r"[^a-z0-9]", "", label.lower())
