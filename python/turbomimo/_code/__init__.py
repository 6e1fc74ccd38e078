# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel codes and their decoders, on arrays."""
