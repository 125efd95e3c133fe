import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
ONE_MACHINE = ["-launcher", "fork", "-hosts", "127.0.0.1", "-localhost", "127.0.0.1"]
pytestmark = pytest.mark.skipif(MPIEXEC is None, reason="the mpi extra is not installed")


def on_ranks(ranks, *arguments):
    command = [sys.executable, "-m", "hushmean", "average", *map(str, arguments), "--engine", "mpi"]
    return subprocess.run(
        [MPIEXEC, *ONE_MACHINE, "-n", str(ranks), *command],
        env=os.environ | {"UCX_TLS": "self,sm", "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=200,
    )


@pytest.fixture
def network():
    graph = nx.random_regular_graph(6, 200, seed=1)
    graph.add_edges_from([(5, 200), (199, 201)])
    matrix = nx.to_scipy_sparse_array(graph, nodelist=range(202), format="lil")
    return np.random.default_rng(0).uniform(0, 10, (202, 2)), matrix


@pytest.fixture
def saved(tmp_path):
    def save(values, matrix):
        np.save(tmp_path / "values.npy", values)
        sparse.save_npz(tmp_path / "graph.npz", matrix.tocsr())
        return tmp_path / "values.npy", "--graph", tmp_path / "graph.npz"

    return save


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_ranks_agree_with_one_process(cli, network, saved, ranks):
    arguments = *saved(*network), "--seed", 3, "--json"
    alone, shared = cli("average", *arguments).json, json.loads(on_ranks(ranks, *arguments).stdout)
    assert shared["mean"] == pytest.approx(alone["mean"], abs=1e-8)
    assert list(shared["mean"].values()) == pytest.approx(network[0].mean(axis=0), abs=1e-8)
    for key in ("nodes", "links", "exposed", "converged"):
        assert shared[key] == alone[key]


def test_ranks_make_the_same_draws_as_one_process(cli, network, saved):
    arguments = *saved(*network), "--seed", 3, "--mixing", "plain", "--rounds", 4, "--json"
    alone, shared = cli("average", *arguments).json, json.loads(on_ranks(3, *arguments).stdout)
    assert alone["error"] > 1000  # still mostly masks
    assert shared["mean"] == pytest.approx(alone["mean"], abs=1e-8)


def test_other_inputs_are_dealt_out_by_rank_0(cli):
    table = Path(__file__).parents[3] / "examples" / "patients.csv"
    arguments = table, "--stat", "variance", "--json"
    shared = json.loads(on_ranks(2, *arguments).stdout)
    assert shared["variance"] == pytest.approx(cli("average", *arguments).json["variance"])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("nan", "node 180, column 1: the value is NaN"),
        ("range", "node 180, column 1: the value is outside the range"),
        ("one way", "between nodes 5 and 200 runs one way"),
        ("cut", "in 2 parts, whose first nodes are 0, 200"),
        ("flag", "sigma must be"),
    ],
)
def test_bad_input_on_one_rank_ends_all_with_one_message(network, saved, fault, message):
    values, matrix = network
    values[180, 1] = {"nan": np.nan, "range": 11}.get(fault, 1)
    matrix[200, 5] = fault not in ("one way", "cut")
    matrix[5, 200] = fault != "cut"
    sigma = -1 if fault == "flag" else 1
    done = on_ranks(3, *saved(values, matrix), "--range", 0, 10, "--sigma", sigma)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1


def under_a_foreign_launcher(variables, *arguments):
    """One process as another MPI's launcher starts it: told of its peers in words MPICH ignores."""
    return subprocess.run(
        [sys.executable, "-m", "hushmean", "average", *map(str, arguments), "--engine", "mpi"],
        env=os.environ | {"UCX_TLS": "self,sm"} | variables,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=200,
    )


@pytest.mark.parametrize("name", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launch_of_lone_ranks_is_refused(network, saved, name):
    done = under_a_foreign_launcher({name: "4"}, *saved(*network))
    assert (done.returncode, done.stdout) == (2, "")
    assert f"started 4 processes ({name}), but each is rank 0 of 1" in done.stderr
    assert "pip uninstall mpich" in done.stderr and "Traceback" not in done.stderr


def test_one_rank_may_run_inside_a_larger_allocation(network, saved, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    done = on_ranks(1, *saved(*network))
    assert done.returncode == 0, done.stderr
