# SPDX-License-Identifier: GPL-3.0-or-later
"""Two noisy transmitters, recorded over the air on eight antennas, as frames for the loop."""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio import turbomimo as tm

TONE_NUMBERS = [n for n in (*range(1, 27), *range(-26, 0)) if abs(n) not in (7, 21)]
SUBSETS = [
    *itertools.combinations(range(8), 2),
    *list(itertools.combinations(range(8), 4))[::5],
    (4, 5, 6, 7),
    tuple(range(8)),
]
"""The antennas of each trial. They overlap, so trials are not independent."""
GIVEN_EVM_SQUARED = 0.03


def dictionary(**entries: Any) -> Any:
    out = pmt.make_dict()
    for key, value in entries.items():
        out = pmt.dict_add(out, pmt.intern(key), value)
    return out


def complex_vector(values: Any) -> Any:
    return pmt.init_c32vector(values.size, values.ravel().tolist())


class Burst:
    """The payload is uncoded; an interleaver was chosen that makes it a checked frame."""

    def __init__(self, folder: Path, name: str, rate: str) -> None:
        self.facts = json.loads((folder / "index.json").read_text())[name]
        frame = np.load(folder / f"{name}_frame_r{rate.replace('/', '')}.npz")
        points, self.info = self.facts["points"], frame["info"]
        self.fmt = tm.frame_format(
            2,
            tm.qam(points),
            vectors=len(frame["interleaver"]) // (2 * (points.bit_length() - 1)),
            interleaver=frame["interleaver"],
            puncture=None if rate == "1/2" else rate,
            crc=True,
        )
        H, Y = (np.load(folder / f"{name}_{part}.npy") for part in "HY")
        self.H = H[len(H) // 2]
        common = np.angle(np.einsum("nkas,kas->n", H, self.H.conj()))
        self.y = (Y * np.exp(-1j * common)[:, None, None]).reshape(-1, 8)[: self.fmt.vectors]

    def _tag(self, antennas: list[int], noise: str, reestimate: bool) -> Any:
        H, thermal = self.H[:, antennas], self.facts["noise_var_from_training"]
        heard = GIVEN_EVM_SQUARED * H @ H.conj().swapaxes(1, 2)
        noises = {
            "residual": pmt.from_double(self.facts["residual_var"]),
            "thermal": pmt.from_double(thermal),
            "covariance": complex_vector(thermal * np.eye(len(antennas)) + heard),
        }
        asked = dictionary(tone_numbers=pmt.init_s32vector(48, TONE_NUMBERS))
        return dictionary(
            channel=complex_vector(H),
            noise_var=noises[noise],
            reestimate=asked if reestimate else pmt.PMT_F,
        )

    def receive(
        self, subsets: Sequence[Sequence[int]], noise: str, reestimate: bool, **options: Any
    ) -> list[dict[str, Any]]:
        """The metadata of each trial that delivers the payload."""
        found = []
        for rx in sorted({len(subset) for subset in subsets}):
            chosen = [list(subset) for subset in subsets if len(subset) == rx]
            values = [self._tag(subset, noise, reestimate) for subset in chosen]
            tags = [
                gr.python_to_tag((n * len(self.y), pmt.intern("frame"), value, pmt.PMT_F))
                for n, value in enumerate(values)
            ]
            samples = np.concatenate([self.y[:, subset].ravel() for subset in chosen])
            source = blocks.vector_source_c(samples, False, rx, tags)
            detector = tm.sphere_detector(self.fmt, rx, **options)
            decoder, pdus = tm.bcjr_decoder(self.fmt), blocks.message_debug()
            flowgraph = gr.top_block()
            flowgraph.connect(source, detector, decoder, blocks.null_sink(1))
            flowgraph.msg_connect(decoder, "feedback", detector, "feedback")
            flowgraph.msg_connect(decoder, "pdus", pdus, "store")
            flowgraph.run()
            for n in range(pdus.num_messages()):
                meta, bits = pmt.to_python(pdus.get_message(n))
                if meta["crc_ok"] and np.array_equal(bits, self.info):
                    found.append(meta)
        return found
