"""Runs one solver once, in a process of its own: python -m benchmarks.peers SOLVER PROBLEM SETTING FOLDER"""

import gc
import json
import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np

solver, problem, setting, folder = sys.argv[1:]
module = import_module(f"benchmarks.peers.with_{solver}")
module.warm_up()
gc.collect()  # or the run would pay for a collection among all that was imported
began = time.perf_counter()
predict = getattr(module, problem)(setting)
seconds = time.perf_counter() - began - getattr(predict, "uncounted", 0)
np.save(Path(folder) / "values.npy", predict(np.load(Path(folder) / "points.npy")))
(Path(folder) / "seconds.json").write_text(json.dumps({"solve": seconds}))
