# SPDX-License-Identifier: GPL-3.0-or-later
"""Times the searches that kernels.py has left in a folder, in whichever release runs this."""

import sys
import time
from pathlib import Path

import numpy as np
from gnuradio import turbomimo as tm


def main(folder: Path) -> None:
    for file in folder.glob("given-*.npz"):
        given = dict(np.load(file))
        y, H, points = (given[key].astype(np.complex64) for key in ("y", "H", "points"))
        priors = given["priors"] if given["priors"].any() else None
        noise_var, llr_max = float(given["noise_var"]), float(given["llr_max"])
        tm.detect(y[:64], H[:64], noise_var, points)  # the first call allocates
        started = time.thread_time()
        llrs = tm.detect(y, H, noise_var, points, priors, llr_max).extrinsic
        seconds = (time.thread_time() - started) / len(y)
        np.savez(folder / file.name.replace("given", "found"), seconds=seconds, llrs=llrs)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
