"""The peer for scans: lbmpy's D3Q19 lattice with two relaxation times, on the voxels' steps.

``python lattice_boltzmann.py FILE.npy`` drives a periodic sample along its first axis until the
flow is steady, and prints the permeability against the CPU time, less that of making the kernels.
"""

import json
import resource
import sys
import time

import numpy as np
from lbmpy import ForceModel, LBMConfig, LBStencil, Method, Stencil
from lbmpy.boundaries import NoSlip
from lbmpy.lbstep import LatticeBoltzmannStep

FORCE, RATE, STRIDE = 1e-6, 0.8, 10
VISCOSITY = (1 / RATE - 0.5) / 3


def main(path: str) -> None:
    fluid = np.load(path)
    config = LBMConfig(
        stencil=LBStencil(Stencil.D3Q19), method=Method.TRT, relaxation_rate=RATE,
        force=(FORCE, 0, 0), force_model=ForceModel.GUO, compressible=False,
    )  # fmt: skip
    flow = LatticeBoltzmannStep(domain_size=fluid.shape, periodicity=True, lbm_config=config)
    solid = np.pad(~fluid, 1, "wrap")
    flow.boundary_handling.set_boundary(NoSlip(), mask_callback=lambda *_: solid)
    flow.run(2)
    series, spent = [(0.0, 0.0)], 0.0
    while len(series) < 4 or abs(series[-1][1] / series[-3][1] - 1) > 3e-4:
        begun = time.process_time()
        flow.run(STRIDE)
        spent += time.process_time() - begun
        # lbmpy reads the velocity after the collision, which has added one step's force. Less that,
        # a slit has its exact flow.
        speeds = np.asarray(flow.velocity[:, :, :, 0]) - FORCE
        series.append((spent, float(speeds[fluid].sum() / fluid.size * VISCOSITY / FORCE)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"series": series, "peak_memory_mb": peak}))


if __name__ == "__main__":
    main(sys.argv[1])
