"""Write the files in this folder. Run it against commit a91e927, which is release 0.1.0, and no other:

    PYTHONPATH=/path/to/a/checkout/of/a91e927 python generate.py

The files stand for what users of that release have saved, so they are never written again by newer code.
"""

import ast
import dataclasses
import functools
import gzip
import importlib
import inspect
import json
import pickle
import subprocess
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

import galahad_xp as gx

HERE = Path(__file__).parent
CHECKOUT = Path(gx.__file__).parents[1]
PACKAGES = ("qpa", "qpb", "qpc", "cqp", "dqp", "lsqp", "qp")

H = np.array([[4.0, 1.0, 0.0], [1.0, 3.0, 0.0], [0.0, 0.0, 2.0]])
g = np.array([-8.0, 3.0, -3.0])
A = np.array([[1.0, 1.0, 1.0], [1.0, -1.0, 0.0]])
BOUNDS = {"c_l": [2.0, -np.inf], "c_u": [2.0, 1.5], "x_l": [0.0, -1.0, -np.inf], "x_u": [np.inf, 1.0, 0.75]}
NAMES = {"name": "blend", "variable_names": ["oats", "rye", "barley"], "row_names": ["total", "spread"]}


def problems():
    # A LinearOperator would tie the pickle to the private classes of one SciPy release.
    products = SimpleNamespace(shape=H.shape, matvec=functools.partial(np.matmul, H))
    single = {key: np.float32(bound) for key, bound in BOUNDS.items()}
    return {
        "dense": gx.Problem(H, g, A, **BOUNDS, f=0.5),
        "sparse": gx.Problem(sp.csr_array(H), g, sp.csr_array(A), **BOUNDS, f=0.5),
        "named": gx.Problem(H, g, A, **BOUNDS, f=0.5, **NAMES),
        "maximize": gx.Problem(-sp.csr_array(H), -g, sp.csr_array(A), **BOUNDS, f=-0.5, maximize=True, **NAMES),
        "float32": gx.Problem(np.float32(H), np.float32(g), np.float32(A), **single, f=0.5),
        "operator": gx.Problem(products, g, A, **BOUNDS, f=0.5),
    }


def write_problem_files():
    made = problems()
    gx.write(made["dense"], HERE / "dense.npz")
    for suffix in ("npz", "qps", "mps", "qplib", "qps.gz", "mps.gz", "qplib.gz"):
        gx.write(made["named"], HERE / f"named.{suffix}")
    for suffix in ("npz", "qps", "qplib"):
        gx.write(made["maximize"], HERE / f"maximize.{suffix}")


def write_pickles():
    made = problems()
    dense = made["dense"]
    optimal = gx.solve(dense)
    used = gx.Solver(dense)
    used.solve()
    upper_bounds = np.array([BOUNDS["x_u"], [0.0, 0.0, 0.0], BOUNDS["x_u"]])
    saved = {f"problem_{kind}": problem for kind, problem in made.items()}
    saved |= {
        "result_optimal": optimal,
        "result_infeasible": gx.solve(H, g, A, **BOUNDS | {"x_u": 0.0}),
        "result_crossed": gx.solve(H, g, x_l=[0.0, 2.0, 0.0], x_u=1.0),
        "result_unbounded": gx.solve(None, g, A, c_l=0.0),
        "result_limit": gx.solve(dense, method="interior_point", max_iter=1),
        "batch": gx.solve_batch(H, np.stack([g, g, -g]), A, **BOUNDS | {"x_u": upper_bounds}),
        "path": gx.solve_path(dense, dg=-2 * g),
        "solver_default": used,
        "solver_options": gx.Solver(dense, method="qpa", tol_abs=1e-9, max_iter=50, scale=False, start=np.ones(3)),
        "solver_result_start": gx.Solver(made["sparse"], method="interior_point", tol_rel=1e-9, start=optimal),
        "solver_limit": gx.Solver(dense, method="interior_point", max_iter=1),
        "solver_float32": gx.Solver(made["float32"]),
    }
    for name, value in saved.items():
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))


def bare_signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=inspect.Parameter.empty) for each in parameters]))


def signatures():
    public = {name: getattr(gx, name) for name in gx.__all__}
    for module in ("plot", "interop.scipy", "interop.cvxpy"):
        found = importlib.import_module(f"galahad_xp.{module}")
        public |= {f"{module}.{name}": getattr(found, name) for name in found.__all__}
    for package in PACKAGES:
        module = getattr(gx, package)
        public |= {f"{package}.{name}": getattr(module, name) for name in dir(type(module)) if name[0] != "_"}
    for name, value in list(public.items()):
        if inspect.isclass(value):
            methods = [key for key, member in vars(value).items() if inspect.isfunction(member)]
            special = ("__call__", "__len__", "__getitem__", "__iter__")
            public |= {f"{name}.{key}": getattr(value, key) for key in methods if key[0] != "_" or key in special}
    # Status is an enumeration, and only solve_path makes a Path.
    del public["Status"], public["Path"]
    public = {name: value for name, value in public.items() if callable(value) and not name.startswith("Status.")}
    return {name: bare_signature(value) for name, value in public.items()}


def torch_signatures():
    tree = ast.parse((CHECKOUT / "galahad_xp/interop/torch.py").read_text())
    layer = next(node for node in tree.body if getattr(node, "name", "") == "QPLayer")
    methods = [node for node in layer.body if isinstance(node, ast.FunctionDef)]
    for node in ast.walk(layer):
        if isinstance(node, ast.arg):
            node.annotation = None
    return {method.name: f"({ast.unparse(method.args)})" for method in methods}


def write_interface():
    from galahad_xp.model.options import Options

    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    interface = {
        "names": sorted(gx.__all__),
        "signatures": signatures(),
        "QPLayer": torch_signatures(),
        "defaults": {field.name: field.default for field in dataclasses.fields(Options) if field.name != "tuning"},
        "statuses": {status.name: status.value for status in gx.Status},
        "extras": sorted(project["optional-dependencies"]),
    }
    (HERE / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")


def write_galahad_tables():
    tables = {}
    for package in PACKAGES:
        module = getattr(gx, package)
        tables[package] = {"options": module.initialize(), "inform": module.information()}
    text = json.dumps(tables, default=np.ndarray.tolist)
    (HERE / "galahad.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    commit = subprocess.check_output(["git", "-C", CHECKOUT, "rev-parse", "HEAD"], text=True)
    if not commit.startswith("a91e927"):
        raise SystemExit(f"galahad_xp was imported from commit {commit[:7]}; put a91e927 on PYTHONPATH")
    write_interface()
    write_galahad_tables()
    write_problem_files()
    write_pickles()
