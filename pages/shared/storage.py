"""Keeps the settings in the browser tab's own session storage, so that a reload loses only the file."""

import json

import pandas as pd
import streamlit as st

from cpue_core.errors import InputError
from cpue_core.recipe.document import Recipe
from cpue_core.recipe.model import Term
from cpue_core.simulate.papers import EXAMPLES
from cpue_core.studies.comparison import Snapshot
from pages.shared.workspace import Workspace

_SCRIPT = """
export default function ({ data, setStateValue }) {
  try {
    if (data.save) sessionStorage.setItem("cpue-workbench", data.save);
    else if (sessionStorage.getItem("cpue-workbench")) setStateValue("found", sessionStorage.getItem("cpue-workbench"));
  } catch (error) {}  // storage is switched off or full: a reload then starts afresh
}
"""


def to_json(space: Workspace) -> str:
    pins = {
        name: {
            "recipe": pin.recipe.to_toml(),
            "index": pin.index.to_dict("list"),
            "aic": pin.aic,
            "bic": pin.bic,
            "basis": pin.basis,
        }
        for name, pin in space.pins.items()
    }
    return json.dumps({
        "recipe": space.recipe.to_toml(),
        "chosen": space.chosen,
        "family_chosen": space.family_chosen,
        "example": space.example and space.example.name,
        "files": space.file_names,
        "switches": [term.model_dump() for term in space.switches],
        "projecting": space.projecting,
        "pins": pins,
    })  # fmt: skip


def restore(space: Workspace, text: str) -> None:
    try:
        stored = json.loads(text)
        recipe, switches = Recipe.from_toml(stored["recipe"]), [Term.from_dict(term) for term in stored["switches"]]
        pins = {
            name: Snapshot(**pin | {"recipe": Recipe.from_toml(pin["recipe"]), "index": pd.DataFrame(pin["index"])})
            for name, pin in stored["pins"].items()
        }
        if example := next((example for example in EXAMPLES if example.name == stored["example"]), None):
            space.open_example(example)
        space.file_names, space.chosen, space.projecting = stored["files"], stored["chosen"], stored["projecting"]
        space.family_chosen = stored["family_chosen"]
    except (ValueError, KeyError, TypeError, AttributeError, InputError):
        space.problem = "The settings kept in this tab could not be read back. Upload your recipe to continue."
        return
    space.recipe, space.switches, space.pins = recipe, switches, pins


def keep_in_browser(space: Workspace) -> None:
    """A session that has done nothing yet asks for what the tab holds; any other overwrites it."""

    def found() -> None:
        if not space.restored and (text := st.session_state["storage"].get("found")):
            space.restored = True
            restore(space, text)

    space.restored = space.restored or space.logbook is not None or space.chosen or space.projecting
    component = st.components.v2.component("cpue_storage", js=_SCRIPT)
    component(key="storage", data={"save": to_json(space) if space.restored else ""}, on_found_change=found)
