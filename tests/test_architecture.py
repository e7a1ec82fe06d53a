import ast
import gc
import weakref

import numpy as np
import pytest

import cpue_core
from cpue_core import Logbook
from cpue_core.analysis import Run
from cpue_core.cache import Cache
from tests.helpers import ROOT, recipe

# A module may import only from those before it.
LAYERS = (
    "version",
    "resources",
    "errors",
    "text",
    "arrays",
    "cache",
    "gam",
    "geo",
    "recipe",
    "logbook",
    "targeting",
    "index",
    "preparation",
    "starter",
    "cautions",
    "analysis",
    "simulate",
    "diagnostics",
    "studies",
    "figures",
    "export",
    "cli",
    "__init__",
    "__main__",
)


def imports(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    return {n.module for n in nodes if isinstance(n, ast.ImportFrom)} | {
        a.name for n in nodes if isinstance(n, ast.Import) for a in n.names
    }


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way_and_only_the_launcher_knows_streamlit(layer):
    paths = [*(ROOT / "cpue_core").glob(f"{layer}.py"), *(ROOT / "cpue_core" / layer).rglob("*.py")]
    names = [name.split(".") for path in paths for name in imports(path)]
    allowed = {"gam", "arrays"} if layer == "gam" else set(LAYERS[: LAYERS.index(layer) + 1])
    assert paths
    assert {name[1] for name in names if name[0] == "cpue_core"} <= allowed
    assert not {name[0] for name in names} & ({"pages"} if layer == "cli" else {"pages", "streamlit"})


def test_every_module_has_a_layer():
    assert {path.stem for path in (ROOT / "cpue_core").iterdir()} - {"__pycache__", "py"} == set(LAYERS)


def test_pages_and_figures_use_no_statistics_library():
    paths = [*(ROOT / "pages").rglob("*.py"), *(ROOT / "cpue_core" / "figures").rglob("*.py")]
    assert not {name.split(".")[0] for path in paths for name in imports(path)} & {"scipy", "sklearn", "statsmodels"}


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


def test_a_cache_is_bounded_in_entries_and_in_bytes():
    few, small = Cache(3), Cache(100, size=20_000)
    for key in range(10):
        for cache in (few, small):
            cache.get(key, lambda: np.zeros(1000))
    assert (len(few), len(small)) == (3, 2)


def test_nothing_outlives_its_logbook(sets):
    result = Run(Logbook(sets), recipe(), warm=True)
    assert len(result.deviance) == 2
    remains = [weakref.ref(value) for value in (result.data.logbook, result.data.table, result.fits[0])]
    del result
    gc.collect()
    assert [reference() for reference in remains] == [None] * 3
