"""Who solves what, with which settings. Each solver's module says what its settings mean."""

NAMES = {
    "cmfn": "cmfn",
    "ngsolve": "NGSolve",
    "skfem": "scikit-fem",
    "pypde": "py-pde",
    "scipy": "SciPy",
    "deepxde": "DeepXDE",
    "neurodiffeq": "NeuroDiffEq",
}


def _tolerances(*digits):
    return [f"adapt,1e-{each}" for each in digits]


RUNS = {
    "laplace": {
        "cmfn": [*_tolerances(4, 6, 10), "newton,1e-10", "auto,1e-10"],
        "ngsolve": ["4,1", "6,1", "8,1", "10,1", "12,1", "14,1"],
        "skfem": ["P4,1", "P4,3", "P4,5", "P4,6"],
        "pypde": ["16", "128"],
        "deepxde": ["5000+15000"],
        "neurodiffeq": ["2000"],
    },
    "l_shape": {
        "cmfn": _tolerances(2, 4, 6, 8, 10),
        "ngsolve": ["3,1,2", "6,1,5", "8,0.5,7", "9,0.5,8", "12,0.5,11", "14,0.5,14", "16,0.5,16"],
        "skfem": ["P2,2,4", "P4,1,8", "P4,3,12", "P4,4,14"],
    },
    "inclusion": {
        "cmfn": _tolerances(2, 4, 6, 8, 10),
        "ngsolve": ["2,1", "5,1", "8,1", "11,1", "14,1"],
    },
    "cube": {
        "cmfn": _tolerances(2, 4, 6, 8),
        "ngsolve": ["4,1,0", "5,0.5,1", "6,0.5,1", "8,0.5,1", "9,0.5,2"],
    },
    "cooling_square": {
        "cmfn": _tolerances(2, 3, 4, 5, 6),
        "ngsolve": ["3,0.5,1,1", "5,0.5,1,1", "8,0.5,2,2", "10,0.5,2,3", "12,0.5,2,4"],
        "pypde": ["32,euler,1.220703125e-5", "128,euler,1.220703125e-5", "384,euler,1.52587890625e-6"],
    },
    "gray_scott": {
        "cmfn": _tolerances(2, 3),
        "ngsolve": ["4,0.0625,50", "5,0.0625,70", "6,0.0625,100", "6,0.042,250"],
        "pypde": ["128,runge-kutta,1e-4", "256,runge-kutta,1e-4", "384,euler,0.02"],
    },
    "burgers": {"cmfn": _tolerances(2, 4, 6, 9), "scipy": ["500", "2000", "8000"], "deepxde": ["15000+15000"]},
    "boundary_layer": {"cmfn": _tolerances(4, 10), "scipy": ["1e-2", "1e-4", "1e-6", "1e-8", "1e-11"]},
    "robertson": {
        "cmfn": _tolerances(4, 10),
        "scipy": ["LSODA,1e-5", "LSODA,1e-7", "LSODA,1e-9", "LSODA,1e-11", "Radau,1e-9", "Radau,1e-12"],
    },
    "ten_dimensions": {"cmfn": ["auto,1e-2", "auto,1e-3", "auto,4e-4"], "deepxde": ["15s+15s"]},
    "conductivity": {"cmfn": _tolerances(6), "deepxde": ["20000+0"]},
}
