"""The shared files that were once misread, each through `cpue init` and `cpue run`."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from cpue_core.cli import app
from tests.helpers import ROOT, shared

NAMES = sorted(path.parent.name for path in (ROOT.parent / "shared" / "cases").glob("*/case.toml"))


@pytest.mark.parametrize("name", NAMES or ["absent"])
def test_case(name, tmp_path):
    folder = shared("cases") / name
    case = tomllib.loads((folder / "case.toml").read_text())
    files = [str(folder / file) for file in case["files"]]
    given = ["--recipe", str(folder / "given.toml")] if (folder / "given.toml").exists() else []
    recipe, said = str(tmp_path / "recipe.toml"), ""
    for arguments in (["init", *files, *given, "--out", recipe], ["run", recipe, *files, "--out", str(tmp_path)]):
        done = CliRunner().invoke(app, arguments)
        assert done.exit_code == 0, done.stderr
        said += done.stderr
    if "nominal" in case:
        np.testing.assert_allclose(pd.read_csv(tmp_path / "index.csv")["nominal"], case["nominal"], rtol=1e-3)
    assert [pattern for pattern in case.get("says", []) if not re.search(pattern, said)] == []
