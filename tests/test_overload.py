# SPDX-License-Identifier: GPL-3.0-or-later
"""The effort controller, driven by the backlog in the frame tags."""

import numpy as np
import pytest
import references
from gnuradio import blocks
from gnuradio import turbomimo as tm
from support import frame_tag, frames, tagged

FMT = tm.frame_format(crc=True)


def under(backlog, sent, **options):
    tags = [frame_tag(sent, n, backlog=backlog) for n in range(len(sent.y))]
    return tagged(sent, tags, **options)


def total(loop, key):
    return sum(pdu[key] for pdu in loop.pdus)


def test_effort_follows_the_backlog():
    sent = frames(tm.frame_format(), 1, 12)
    backlogs = (0.0, 0.3, 0.5, 1.0, 0.05)
    loop = tagged(sent, iterations=8, llr_max=20).run()
    full = total(loop, "nodes"), total(loop, "iterations")
    loops = [under(backlog, sent, iterations=8, llr_max=20).run() for backlog in backlogs]
    efforts = [(total(loop, "nodes"), total(loop, "iterations")) for loop in loops]
    assert efforts[0] == efforts[-1] == full
    assert np.all(np.diff(efforts[:-1], axis=0) < 0)
    assert [loop.detector.stats()["reduced_passes"] for loop in loops] == [0, 6, 4, 3, 0]
    unmoved = under(1.0, sent, iterations=8, llr_max=20, adaptive=False).run()
    assert total(unmoved, "nodes") == full[0]


def test_the_least_effort_still_decodes_frames_that_need_the_search_and_iteration():
    sent = frames(FMT, 60, 11.5)
    one_pass, full, least = (
        total(loop.run(), "crc_ok")
        for loop in (under(0.0, sent, iterations=1), under(0.0, sent), under(1.0, sent))
    )
    assert one_pass < full / 2
    assert least >= 0.85 * full


def test_under_overload_the_search_takes_the_place_of_log_map():
    sent = frames(FMT, 6, 14)
    calm, pressed = (under(backlog, sent, detector="log-map").run() for backlog in (0.0, 0.5))
    assert total(calm, "nodes") == 0 < total(pressed, "nodes")
    assert total(calm, "crc_ok") == total(pressed, "crc_ok") == 6


def test_a_hopeless_frame_gets_one_pass():
    sent = frames(FMT, 10, 5)
    full, least = under(0.0, sent).run(), under(1.0, sent).run()
    assert total(full, "crc_ok") == 0
    assert (total(full, "iterations"), total(least, "iterations")) == (40, 10)


@pytest.mark.parametrize(("streams", "rx", "points"), [(3, 4, 4), (4, 4, 16), (8, 8, 64)])
def test_a_strong_frame_gets_linear_mmse(isa, streams, rx, points):
    fmt = tm.frame_format(streams, tm.qam(points), vectors=70, crc=True)
    sent = frames(fmt, 1, 35, rx)
    sent.y[0, 5] = np.nan
    sent.H[0, 6, :, 0] = 0
    sent.H[0, 7] = 0
    loop, sink = under(1.0, sent), blocks.vector_sink_f()
    loop.top.connect(loop.detector, sink)
    (pdu,) = loop.run().pdus
    assert (pdu["crc_ok"], pdu["iterations"], pdu["nodes"]) == (True, 1, 0)
    llrs, none = np.reshape(sink.data(), (70, -1)), np.zeros(fmt.channel_bits // 70)
    assert not llrs[[5, 7]].any()
    with np.errstate(invalid="ignore"):  # the reference divides by a lost stream's gain
        wanted = np.array(
            [
                references.mmse_pic(y, H, sent.noise_var, fmt.points, none)
                for y, H in zip(sent.y[0], sent.H[0], strict=True)
            ]
        )
    np.testing.assert_allclose(llrs, np.clip(np.nan_to_num(wanted), -5, 5), atol=0.05)


def test_linear_mmse_is_not_risked_on_a_frame_with_no_second_pass():
    assert total(under(1.0, frames(FMT, 1, 35), iterations=1).run(), "nodes") > 0


def test_threads_make_no_difference():
    sent = frames(tm.frame_format(vectors=300, crc=True), 12, 15)
    alone, shared = (under(1.0, sent, threads=threads).run() for threads in (1, 3))
    assert [(p["nodes"], p["iterations"]) for p in alone.pdus] == [
        (p["nodes"], p["iterations"]) for p in shared.pdus
    ]
    np.testing.assert_array_equal(alone.bits, shared.bits)
