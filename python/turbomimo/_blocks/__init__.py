# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks, and running them over arrays."""
