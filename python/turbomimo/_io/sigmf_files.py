# SPDX-License-Identifier: GPL-3.0-or-later
"""What the writer and the reader of SigMF recordings share."""

VERSION = 1
"""Of the "turbomimo" extension, which has the one key "turbomimo:bandwidth"."""
META, DATA = ".sigmf-meta", ".sigmf-data"
