# SPDX-License-Identifier: GPL-3.0-or-later
"""Measuring what samples hold without decoding them. Needs SciPy, so import it late."""
