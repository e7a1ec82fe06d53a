import asyncio
import io
import json
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from cpue_core import Logbook, Recipe
from cpue_core.cli import app
from cpue_core.export.r.mgcv import refit_files
from cpue_core.pipeline.preparation import Preparation
from cpue_core.pipeline.run import Run

ROOT = Path(__file__).resolve().parents[1]
SIMULATED = ROOT / "tests" / "reference" / "simulated.csv.gz"
# The tolerances of the shared reference cases.
TOLERANCES = {"n": 0, "nominal": 1e-5, "index": 0.01, "scaled": 0.005, "se_log": 0.05, "scaled_se_log": 0.05}


def need(found, what):
    """Skip for want of something, except under .ci/run, where everything must be there."""
    if not found:
        (pytest.fail if os.environ.get("CPUE_NO_SKIPS") else pytest.skip)(f"needs {what}")
    return found


def shared(path=""):
    folder = ROOT.parent / "shared"
    need((folder / "data").is_dir(), "the test data in ../shared")
    return folder / path


@cache
def _r_with_mgcv():
    found = shutil.which("Rscript")
    return found and not subprocess.run([found, "-e", "library(mgcv)"], capture_output=True).returncode and found


def rscript():
    return need(_r_with_mgcv(), "R with mgcv")


@cache
def read_simulated():
    return pd.read_csv(SIMULATED)


def term(kind, *columns, **settings):
    return {"kind": kind, **({"column": columns[0]} if len(columns) == 1 else {"columns": list(columns)}), **settings}


YEAR, MONTH, VESSEL = term("factor", "year"), term("cyclic", "month", k=6), term("random", "vessel")
SPATIAL = term("spatial", "lon", "lat", k=12)


def recipe(*terms, species="SWO_kg", family="tweedie", model=None, **sections):
    settings = {"species": species, "family": family, "terms": list(terms or [YEAR]), **(model or {})}
    return Recipe.from_dict({"model": settings, **sections})


def run(frame, *terms, **settings):
    return Run(Logbook(frame), recipe(*terms, **settings))


def prepared(*inputs, **sections):
    return Preparation(Logbook(*inputs), Recipe.from_dict(sections))


def protected_data(frame, **sections):
    return Preparation(Logbook(frame), recipe(**sections), confidential=True)


def awaited(coroutine):
    """On a thread of its own, since Playwright keeps an event loop running on this one."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, coroutine).result()


def text_file(text, name="logbook.csv"):
    return name, text.encode()


def assert_same_index(got, expected, tolerances=TOLERANCES):
    assert len(got) == len(expected)
    for column in tolerances.keys() & set(expected):
        np.testing.assert_allclose(got[column], expected[column], rtol=tolerances[column], err_msg=column)


def refit_in_r(result, folder, locale="C.UTF-8"):
    program = rscript()
    for name, content in refit_files(result).items():
        (folder / name).write_bytes(content)
    done = subprocess.run([program, "refit.R"], cwd=folder, capture_output=True, env=os.environ | {"LC_ALL": locale})
    assert done.returncode == 0, done.stderr.decode()
    return pd.read_csv(io.BytesIO(done.stdout))


@cache
def from_r():
    """R's values for the simulated logbook, made by reference/make_expected.R."""
    return json.loads(SIMULATED.with_name("expected.json").read_text())


def cpue(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def cpue_run(folder, settings, frame, *options, out="out"):
    """The finished command, for a recipe and a logbook that are first written to the folder."""
    (folder / f"{out}.toml").write_text(settings.to_toml(), encoding="utf-8")
    frame.to_csv(folder / f"{out}.csv", index=False)
    return cpue("run", folder / f"{out}.toml", folder / f"{out}.csv", "--out", folder / out, *options)
