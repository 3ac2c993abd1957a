"""A steady 3D solve after ``update``, against a cold one."""

from __future__ import annotations

import time

from app.api import Simulation
from app.case.build import build_case


def measure() -> dict[str, float]:
    case, cold, warm = build_case(case="sphere", probes=None), [], []
    for _ in range(3):  # the first may load kernels
        begun = time.process_time()
        with Simulation(case) as flow:
            flow.step()
            cold.append(time.process_time() - begun)
            begun = time.process_time()
            flow.update(bc_sphere_velocity="-y, x, 1")
            flow.step()
            warm.append(time.process_time() - begun)
    return {"cold, s": min(cold), "after update / cold (target: under 0.5)": min(warm) / min(cold)}
