# SPDX-License-Identifier: GPL-3.0-or-later
"""What the writer and the reader of SigMF recordings share."""

VERSION, LINK_VERSION = "1.0.0", "1.1.0"
"""Of the "turbomimo" extension: with its key "bandwidth", and with "link" too."""
META, DATA = ".sigmf-meta", ".sigmf-data"
