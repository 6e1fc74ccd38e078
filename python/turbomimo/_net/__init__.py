# SPDX-License-Identifier: GPL-3.0-or-later
"""The protocol of `link_node`. It knows neither GNU Radio nor a clock: each call is told the time.

Times are in seconds, and air time is in samples.
"""
