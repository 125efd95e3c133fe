"""What pyproject.toml declares, and a node that is installed alone."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import openpyxl
import pytest

import hushmean as hm
from hushmean.cli.app import COMMANDS
from hushmean.installation import LARGE_LIBRARIES, explaining_imports

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
NODE = re.findall(r"^[^#\s].*", (ROOT / "requirements-node.txt").read_text("utf-8"), re.M)
REMEDY = "run `pip install .` in a clone"


def names(requirements):
    return {re.match(r"[\w-]+", line)[0].lower().replace("_", "-") for line in requirements}


def test_every_library_that_the_source_imports_is_declared():
    modules = set()
    for path in (ROOT / "src").rglob("*.py"):
        for line in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(line, ast.Import):
                modules |= {alias.name.partition(".")[0] for alias in line.names}
            elif isinstance(line, ast.ImportFrom):
                modules.add(line.module.partition(".")[0])
    optional = {"mpi4py", "pandas", "pyreadstat", "twisted", "wormhole_transit_relay"}
    modules -= {"hushmean", *optional, *sys.stdlib_module_names}
    owners = packages_distributions()
    imported = names(owners[module][0] for module in modules)
    assert imported == names(PROJECT["dependencies"]) - {"networkx"}


def test_the_node_s_requirements_are_pyproject_s_without_the_large_libraries():
    assert set(NODE) <= set(PROJECT["dependencies"])
    assert names(PROJECT["dependencies"]) - names(NODE) == {*LARGE_LIBRARIES, "networkx"}


def test_every_dependency_is_pinned_to_its_floor():
    pins = subprocess.check_output([sys.executable, ROOT / "scripts" / "floors.py"], text=True)
    extras = [line for extra in PROJECT["optional-dependencies"].values() for line in extra]
    declared = {*PROJECT["dependencies"], *extras} - {"hushmean[mpi,relay,stats]"}
    assert set(pins.splitlines()) == {line.replace(">=", "==") for line in declared}


def test_only_a_large_library_is_blamed_on_the_install():
    with pytest.raises(ModuleNotFoundError), explaining_imports("it"):
        import hushmean.misspelt  # noqa: F401


def alone(code, *arguments, folder):
    """Start a Python that can import only what a node installed alone can."""
    absent = [*LARGE_LIBRARIES, "networkx", "pandas", "mpi4py", "twisted"]
    prelude = f"import sys; sys.modules.update(dict.fromkeys({absent}))\n"
    return subprocess.Popen(
        [sys.executable, "-c", prelude + code, *map(str, arguments)],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    )


def command(line, folder):
    return alone("from hushmean.cli.main import main; main()", *line.split(), folder=folder)


def finished(process, code=0):
    try:
        out, err = process.communicate(timeout=120)
    finally:
        process.kill()
    assert process.returncode == code and "Traceback" not in err, out + err
    return out + err


def test_nodes_installed_alone_make_keys_and_finish_a_run(parties, tmp_path):
    for name in "abc":
        finished(command(f"keygen {name} --address 127.0.0.1:{parties.reserve_port()}", tmp_path))
    line = "roster a.card b.card c.card --range 0 120 --column minutes --out roster.toml"
    subprocess.run([sys.executable, "-m", "hushmean", *line.split()], cwd=tmp_path, check=True)
    book = openpyxl.Workbook()
    book.active.append(["minutes"])
    book.active.append([34.5])
    book.save(tmp_path / "a.xlsx")
    (tmp_path / "b.txt").write_text("52")
    join = (
        "import asyncio, hushmean as hm\n"
        "result = asyncio.run(hm.join('roster.toml', 'c.key', 18.5, run='1', timeout=60))\n"
        "print(result, result._repr_html_(), 'mean', round(result.flat_mean[0], 6))"
    )
    node = "node roster.toml --run 1 --timeout 60"
    a = command(f"{node} --key a.key --values a.xlsx --out a.csv", tmp_path)
    b = command(f"{node} --key=b.key --values b.txt", tmp_path)  # with =, Typer reads it
    c = alone(join, folder=tmp_path)
    with a, b, c:
        assert "mean of minutes  35\n" in finished(a)
        assert "mean of minutes  35\n" in finished(b)
        assert finished(c).endswith("mean 35.0\n")


def test_a_node_installed_alone_writes_the_page(tmp_path):
    assert "SHA-256" in finished(command("page", tmp_path))
    assert (tmp_path / "hushmean.html").is_file()


def test_help_still_lists_every_command(tmp_path):
    shown = finished(command("--help", tmp_path))
    assert all(re.search(rf"\s{name}\s\s", shown) for name in COMMANDS)
    assert re.search(r"average +Needs the full install", shown)


@pytest.mark.parametrize(
    "line",
    [
        "average values.csv",  # fails as the command loads
        "-- average",  # reaches the stand-in
        "audit --graph ring:5 --epsilon 1 --sigma 9",  # fails as the command runs
    ],
)
def test_a_command_that_needs_more_says_what_to_install(tmp_path, line):
    said = finished(command(line, tmp_path), code=2)
    assert said.startswith("error: ") and "needs scipy" in said and REMEDY in said


def test_a_relay_without_its_extra_says_what_to_install(tmp_path):
    assert 'pip install ".[relay]"' in finished(command("relay --listen 127.0.0.1:1", tmp_path), 2)


def test_python_that_needs_more_says_what_to_install(tmp_path):
    code = """
import hushmean as hm
keys = [hm.keygen(name, f"127.0.0.1:{7400 + i}") for i, name in enumerate("abc")]
protocol = hm.OPAC(range=(0, 1))
for call in (lambda: hm.average, lambda: hm.make_roster(keys, "geometric:2", protocol=protocol)):
    try:
        call()
    except hm.HushmeanError as error:
        print(isinstance(error, ImportError), error)
"""
    loading, running = finished(alone(code, folder=tmp_path)).splitlines()
    assert loading.startswith("True hm.average needs scipy") and REMEDY in loading
    assert running.startswith("True hm.make_roster needs scipy") and REMEDY in running


def test_a_full_install_hands_out_the_functions_themselves():
    assert not hasattr(hm.join, "__wrapped__")


def test_a_node_starts_without_what_only_some_runs_need(tmp_path):
    code = "import hushmean.cli.party; print(*(name for name, m in sys.modules.items() if m))"
    loaded = set(finished(alone(code, folder=tmp_path)).split())
    assert "hushmean.network.session" in loaded
    assert not loaded & {
        "hushmean.computations.statistics.query",
        "numpy.random",
        "typer",
        "Cryptodome",
    }


NEVER_IN_A_PLAIN_RUN = """
    Cryptodome charset_normalizer cryptography.x509 email fractions getpass gzip http
    importlib.metadata jinja2 multiprocessing numpy.ma numpy.polynomial numpy.random pkgutil
    py_arkworks_bls12381 python_calamine random rich shutil tempfile typer xlsxwriter xml zipfile
    zoneinfo hushmean.auditing hushmean.cli.feeds hushmean.computations.models
    hushmean.computations.statistics hushmean.envelopes hushmean.files.graphs.reader
    hushmean.files.storage.sheets hushmean.network.core.exchange.opac hushmean.network.group
    hushmean.protocol.catalog hushmean.report hushmean.roster.drafting hushmean.simulation
    hushmean.training
"""


def test_a_whole_run_of_one_number_imports_nothing_heavy(parties):
    # A ring of five is the smallest graph whose connectivity a node has to test.
    ring = list(zip("abcde", "bcdea", strict=True))
    parties.agree("abcde", ring, protocol=hm.Exact(range=(0, 100), decimals=3))
    code = """
import atexit, sys
before = set(sys.modules)
atexit.register(lambda: print("loaded:", *set(sys.modules) - before))
from hushmean.cli.main import main
main()
"""
    nodes = [alone(code, *parties.arguments(n, 20.5), folder=parties.folder) for n in "abcde"]
    for output in list(map(finished, nodes)):
        loaded = set(re.search("loaded:(.*)", output)[1].split())
        assert "20.5" in output and "hushmean.network.session" in loaded
        assert sorted(loaded & set(NEVER_IN_A_PLAIN_RUN.split())) == []
