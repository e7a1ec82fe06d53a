"""A user's program, written against the first release. It uses every public name, argument and flag.

usage: program.py LOGBOOK FOLDER
"""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd

from cpue_core import Analysis, InputError, Logbook, Question, Recipe, __version__, analyse, starting_recipe

path, folder = Path(sys.argv[1]), Path(sys.argv[2])
frame = pd.read_csv(path)


def refusal(function, *arguments):
    try:
        function(*arguments)
    except InputError as error:
        return error
    raise AssertionError("it was not refused")


def cpue(*arguments):
    return subprocess.run([sys.executable, "-m", "cpue_core", *arguments], capture_output=True, encoding="utf-8")


# Recipes
base = Recipe.from_dict(settings={"model": {"species": "YFT_kg"}})
start = starting_recipe(logbook=Logbook(path), base=base)
assert (start.format, start.model.species, start.columns.effort) == (1, "YFT_kg", "hooks")
assert starting_recipe(frame).model.terms[0].kind == "factor"
assert Recipe.from_toml(text=start.to_toml()) == Recipe.from_toml(start.to_toml().encode()) == start
assert Recipe.from_dict(start.to_dict()) == start
assert Recipe(model={"species": "YFT_kg"}) == base
recipe = base.with_value(key=("model", "power"), value=1.4).changed(index={"method": "reference"})
assert recipe.with_value(("model", "power"), None).model.power is None
assert recipe.renamed(rename=str.lower).model.species == "yft_kg"
assert (recipe.model.covariates, recipe.model.time_step) == (("year",), "year")
assert recipe.model.with_family("gamma").power is None
assert (recipe.model.terms[0].formula, recipe.model.terms[0].title) == ("year", "year")
(folder / "recipe.toml").write_text(recipe.to_toml())
assert Recipe.load(path=folder / "recipe.toml") == recipe

# With the year alone, the Tweedie index is the year's mean rate.
means = (1000 * frame["YFT_kg"] / frame["hooks"]).groupby(frame["year"]).mean().to_numpy()
early = frame["year"] < 2014
for logbook in (path, str(path), frame, (path.name, path.read_bytes()), Logbook(frame[early], frame[~early])):
    for given in (recipe, folder / "recipe.toml", str(folder / "recipe.toml")):
        analysis = analyse(logbook=logbook, recipe=given)
        assert abs(analysis.index["index"] / means - 1).max() < 1e-5
assert isinstance(analysis, Analysis)
assert analysis.recipe.columns.year == "year"
assert analysis.deviance["term"].tolist() == ["null", "year"]
assert analysis.covariance.shape == (6, 6)
assert analysis.data_steps["records_left"].iloc[-1] == analysis.summary["records"] == len(frame)
assert analysis.summary["version"] == __version__
assert analysis.summary["warnings"] == analysis.warnings

# Faults and questions
assert not isinstance(refusal(analyse, path, Recipe()), Question)
blanks = frame.assign(YFT_kg=frame["YFT_kg"].where(frame["YFT_kg"] > 0))
question = refusal(analyse, blanks, recipe)
assert isinstance(question, Question)
assert (question.key, sorted(question.answers.values())) == (("reading", "blank_catch"), ["missing", "zero"])
assert question.question in str(question)
assert analyse(blanks, recipe.with_value(question.key, "zero")).summary["records"] == len(frame)
assert Question(question="Which?", key=("reading", "sheet"), answers={"First": "a"}).answers == {"First": "a"}

# The command
assert cpue("--version").stdout.strip() == __version__
assert all(flag in cpue("--help").stdout for flag in ("--port", "--no-browser"))
assert Recipe.from_toml(cpue("init", path, "--recipe", folder / "recipe.toml").stdout).model.species == "YFT_kg"
assert cpue("run", folder / "recipe.toml", path, "--out", folder / "out", "--model-table").returncode == 0
assert json.loads((folder / "out" / "summary.json").read_text())["power"] == 1.4
assert cpue("run", folder / "recipe.toml", folder / "absent.csv", "--out", folder / "none", "--bundle").returncode == 2
assert cpue("--port", "0", "--no-browser").returncode == 2
assert not (folder / "none").exists()
print("every public name was used")
