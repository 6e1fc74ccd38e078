# SPDX-License-Identifier: GPL-3.0-or-later
"""Iterative MIMO reception: a soft-input soft-output sphere detector and a BCJR decoder.

LLRs are ln P(bit = 1) / P(bit = 0). The public interface is the names in `__all__`; modules
whose names start with an underscore may change.
"""

from gnuradio import gr as _gr  # noqa: F401  (the bindings need its block types)

try:
    from ._native import instruction_set, instruction_sets, set_instruction_set
except ImportError as error:
    raise ImportError(
        f"gr-turbomimo's compiled part did not load: {error}. Run `turbomimo doctor`."
    ) from error

from ._base.arguments import mapped_points
from ._blocks.csi_sink import csi_sink
from ._blocks.displays import (
    channel_plot,
    constellation_plot,
    counter_list,
    history_plot,
    link_status,
    packet_list,
)
from ._blocks.fading import fading_channel
from ._blocks.loop import (
    attach_channel,
    bcjr_decoder,
    error_rate,
    frame_encoder,
    ldpc_decoder,
    sphere_detector,
    turbo_receiver,
)
from ._blocks.monitor import wifi_monitor
from ._blocks.passes import frame_deinterleaver, frame_interleaver, llr_feedback, pass_picker
from ._blocks.radio_channel import radio_channel
from ._blocks.recording import recording_source
from ._blocks.shared_channel import shared_channel
from ._blocks.soapy import soapy_sink, soapy_source
from ._channel.impair import impair
from ._channel.models import channel_model
from ._code.convolutional import bcjr, conv_code
from ._code.ldpc import ldpc, ldpc_code
from ._code.own import uncoded
from ._companion import adjust
from ._detect import detect, qam
from ._frame import frame_format
from ._io.csi_files import load_csi, save_csi
from ._io.formats import open_recording
from ._link import ofdm_decode, ofdm_front_end, ofdm_modulate, ofdm_receiver, ofdm_transmitter
from ._node import link_formats, link_node
from ._ofdm import ofdm_format
from ._study.code_design import design_ldpc
from ._study.curves import plot
from ._study.limit import shannon_limit
from ._study.link import Link
from ._study.stored import read_sweep
from ._study.sweep import operating_points, simulate
from ._study.tally import confidence_interval
from ._wifi import (
    wifi_decode,
    wifi_front_end,
    wifi_modulate,
    wifi_receiver,
    wifi_transmitter,
)
from ._wifi_recording import wifi_decode_recording

__version__ = "0.2.0"

__all__ = [
    "Link",
    "adjust",
    "attach_channel",
    "bcjr",
    "bcjr_decoder",
    "channel_model",
    "channel_plot",
    "confidence_interval",
    "constellation_plot",
    "conv_code",
    "counter_list",
    "csi_sink",
    "design_ldpc",
    "detect",
    "error_rate",
    "fading_channel",
    "frame_deinterleaver",
    "frame_encoder",
    "frame_format",
    "frame_interleaver",
    "history_plot",
    "impair",
    "instruction_set",
    "instruction_sets",
    "ldpc",
    "ldpc_code",
    "ldpc_decoder",
    "link_formats",
    "link_node",
    "link_status",
    "llr_feedback",
    "load_csi",
    "mapped_points",
    "ofdm_decode",
    "ofdm_format",
    "ofdm_front_end",
    "ofdm_modulate",
    "ofdm_receiver",
    "ofdm_transmitter",
    "open_recording",
    "operating_points",
    "packet_list",
    "pass_picker",
    "plot",
    "qam",
    "radio_channel",
    "read_sweep",
    "recording_source",
    "save_csi",
    "set_instruction_set",
    "shannon_limit",
    "shared_channel",
    "simulate",
    "soapy_sink",
    "soapy_source",
    "sphere_detector",
    "turbo_receiver",
    "uncoded",
    "wifi_decode",
    "wifi_decode_recording",
    "wifi_front_end",
    "wifi_modulate",
    "wifi_monitor",
    "wifi_receiver",
    "wifi_transmitter",
]
