# SPDX-License-Identifier: GPL-3.0-or-later
"""Other tools' ways from bits to points: 3GPP's, and GNU Radio's symbol maps."""

import warnings

import numpy as np
import pytest
import references
from gnuradio import blocks, digital, gr
from gnuradio import turbomimo as tm
from gnuradio.turbomimo._cli.point_names import points_from

ORDER = [0, 1, 3, 2, 7, 6, 4, 5]  # not its own inverse


def mapped_8psk(order=ORDER):
    points = np.exp(2j * np.pi * np.arange(8) / 8).tolist()
    return digital.constellation_calcdist(points, order, 8, 1).base()


@pytest.mark.parametrize(
    ("size", "energy", "axis"),
    [  # TS 38.211, 5.1.3 to 5.1.7, with s = 1 - 2b for one axis's bits
        (4, 2, lambda s: s[0]),
        (16, 10, lambda s: s[0] * (2 - s[1])),
        (64, 42, lambda s: s[0] * (4 - s[1] * (2 - s[2]))),
        (256, 170, lambda s: s[0] * (8 - s[1] * (4 - s[2] * (2 - s[3])))),
        (1024, 682, lambda s: s[0] * (16 - s[1] * (8 - s[2] * (4 - s[3] * (2 - s[4]))))),
    ],
)
def test_3gpp_labels(size, energy, axis):
    points = tm.qam(size, "3gpp")
    signs = 1 - 2 * references.bits_of(points).T
    np.testing.assert_allclose(
        points * energy**0.5, axis(signs[::2]) + 1j * axis(signs[1::2]), 1e-6
    )
    np.testing.assert_array_equal(points_from(f"{size}-QAM-3GPP"), points)


def test_3gpp_bpsk_and_wrong_names():
    np.testing.assert_allclose(points_from("bpsk-3gpp") * 2**0.5, [1 + 1j, -1 - 1j], 1e-6)
    with pytest.raises(ValueError, match="labels must be"):
        tm.qam(16, "gray")
    with pytest.raises(ValueError, match="--constellation must be"):
        points_from("8psk-3gpp")


def test_3gpp_labels_cross_the_air():
    fmt = tm.frame_format(2, tm.qam(64, "3gpp"), tm.ldpc_code.nr(400, 768))
    heard = tm.impair(tm.ofdm_modulate(b"hello", fmt), gap=500, snr_db=25, seed=0)
    assert [packet["crc_ok"] for packet in tm.ofdm_decode(heard, fmt)] == [True]


def through(block, items):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(blocks.vector_source_b(items.tolist()), block, sink)
    flowgraph.run()
    return np.array(sink.data())


@pytest.mark.parametrize(
    "constellation",
    [
        mapped_8psk(),
        digital.constellation_dqpsk(),
        digital.constellation_qpsk(),  # has a map, which the modulator does not apply
        digital.constellation_16qam(),
        digital.qam_constellation(16, False, "gray"),
        digital.psk_constellation(8, "gray", True),
    ],
)
def test_the_bits_of_the_constellation_modulator(constellation):
    width, bits = constellation.bits_per_symbol(), np.random.default_rng(0).integers(2, size=1200)
    modulator = digital.generic_mod(constellation, False, 4, excess_bw=1.0)
    # At this roll-off a pulse is nearly zero at the other symbols' centres.
    y = through(modulator, np.packbits(bits))[88::4, None][:250]  # after the filter's delay
    points = tm.mapped_points(constellation)
    gain = np.sqrt(np.mean(np.abs(y) ** 2) / np.mean(np.abs(points) ** 2))
    found = tm.detect(y, [[gain]], 0.01, points)
    np.testing.assert_array_equal(found.extrinsic.ravel() > 0, bits[: 250 * width])


def test_a_map_that_is_not_followed_warns_and_gives_the_encoders_labels():
    constellation = mapped_8psk()
    y = through(digital.constellation_encoder_bc(constellation), np.arange(8))[:, None]
    with pytest.warns(UserWarning, match=r"symbol map \[0, 1, 3, 2, 7, 6, 4, 5\]") as caught:
        assert tm.detect(y, [[1]], 0.01, constellation).labels.ravel().tolist() == list(range(8))
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="mapped_points"):
        fmt = tm.frame_format(2, [tm.qam(4), constellation])
    np.testing.assert_allclose(fmt.points[1], y[:, 0])


def test_nothing_warns_where_no_bit_would_differ():
    both = tm.mapped_points([mapped_8psk(), tm.qam(4)])
    np.testing.assert_array_equal(both[1], tm.qam(4))
    plain = [mapped_8psk(list(range(8))), mapped_8psk([]), digital.constellation_qpsk()]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for points in (*plain, mapped_8psk().points(), both):
            tm.frame_format(2, points)
    with pytest.raises(ValueError, match="each of 0 to 7 once"):
        tm.mapped_points(mapped_8psk([0, 1, 2, 3, 4, 5, 6, 6]))
