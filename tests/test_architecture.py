import ast
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import packages_distributions

import pytest
from threadpoolctl import threadpool_info

import cpue_core
from cpue_core.gam.linalg import one_thread
from tests.helpers import ROOT, SIMULATED, recipe

# A module may import only from those before it.
LAYERS = (
    "version", "support", "gam", "geo", "recipe", "reading", "logbook", "confidentiality", "targeting", "index",
    "pipeline", "descriptions", "advice", "simulate", "diagnostics", "studies", "comparisons", "update", "analysis",
    "figures", "export", "serving", "commands", "cli", "__init__", "__main__",
)  # fmt: skip


def imports(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    return {n.module for n in nodes if isinstance(n, ast.ImportFrom)} | {
        a.name for n in nodes if isinstance(n, ast.Import) for a in n.names
    }


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way_and_only_the_launcher_knows_streamlit(layer):
    paths = [*(ROOT / "cpue_core").glob(f"{layer}.py"), *(ROOT / "cpue_core" / layer).rglob("*.py")]
    names = [name.split(".") for path in paths for name in imports(path)]
    allowed = {"gam", "support"} if layer == "gam" else set(LAYERS[: LAYERS.index(layer) + 1])
    assert paths
    assert {name[1] for name in names if name[0] == "cpue_core"} <= allowed
    assert not {name[0] for name in names} & ({"pages"} if layer == "serving" else {"pages", "streamlit"})


def test_every_module_has_a_layer():
    assert {path.stem for path in (ROOT / "cpue_core").iterdir()} - {"__pycache__", "py"} == set(LAYERS)


def test_pages_and_figures_use_no_statistics_library():
    paths = [*(ROOT / "pages").rglob("*.py"), *(ROOT / "cpue_core" / "figures").rglob("*.py")]
    assert not {name.split(".")[0] for path in paths for name in imports(path)} & {"scipy", "sklearn", "statsmodels"}


def source_files():
    return [path for folder in ("cpue_core", "pages") for path in (ROOT / folder).rglob("*.py")]


def test_only_the_recipe_compares_the_name_of_a_kind_or_a_family():
    compared = re.compile(
        r"""\b(term|t|other|rule|model)\.(kind|family)( [=!]= ["']| (not )?in [A-Z_(]|\.startswith)"""
    )
    found = {path.parent.name for path in source_files() if compared.search(path.read_text(encoding="utf-8"))}
    assert found <= {"recipe"}


def test_one_module_holds_streamlits_private_parts():
    private = re.compile(r"streamlit\.runtime|import runtime|\bst\._")
    assert [path.name for path in source_files() if private.search(path.read_text(encoding="utf-8"))] == [
        "internals.py"
    ]


def test_no_page_imports_another_pages_panels():
    for path in (ROOT / "pages").rglob("*.py"):
        owners = {name.split(".")[2] for name in imports(path) if name.startswith("pages.panels.")}
        assert owners <= {path.stem, path.parent.name}, path


def test_every_thread_can_limit_blas_and_the_last_to_finish_restores_it():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    before, first, second = blas_threads(), one_thread(), one_thread()
    with one_thread():
        pass
    with ThreadPoolExecutor(1) as pool:
        pool.submit(first.__enter__).result()
        assert blas_threads() == {1}
        with second:
            pool.submit(first.__exit__, None, None, None).result()
            assert blas_threads() == {1}
    assert blas_threads() == before


def test_the_public_names():
    assert cpue_core.__all__ == [
        "Analysis",
        "InputError",
        "Logbook",
        "Question",
        "Recipe",
        "__version__",
        "analyse",
        "starting_recipe",
    ]


def test_help_and_a_plain_run_import_only_what_they_need(tmp_path):
    def loaded(*arguments):
        program = "import sys, atexit, cpue_core.cli as c; atexit.register(lambda: print(*sys.modules)); c.main()"
        done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=True)
        return set(done.stdout.split())

    assert not loaded("--help") & {"numpy", "pandas", "pydantic"}
    (tmp_path / "recipe.toml").write_text(recipe().to_toml())
    found = loaded("run", tmp_path / "recipe.toml", SIMULATED, "--out", tmp_path)
    assert "pandas" in found
    assert not found & {"scipy.stats", "sklearn", "statsmodels", "matplotlib", "streamlit", "docx"}


def test_the_product_imports_only_what_an_ordinary_install_has():
    required = {re.split("[<>=]", line)[0].lower() for line in (ROOT / "requirements.txt").read_text().split()}
    # Streamlit brings its own server.
    required |= {"starlette"}
    names = {name.split(".")[0] for path in source_files() for name in imports(path)}
    homes = packages_distributions()
    for name in names - sys.stdlib_module_names - {"cpue_core", "pages"}:
        assert required & {home.lower().replace("_", "-") for home in homes[name]}, name
