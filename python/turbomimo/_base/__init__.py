# SPDX-License-Identifier: GPL-3.0-or-later
"""What every other part uses."""
