"""The four files that every run writes."""

import json

from cpue_core.analysis import Analysis
from cpue_core.confidentiality.keys import whole_fleet
from cpue_core.export.tables import to_csv
from cpue_core.pipeline.run import Run


def result_files(run: Run) -> dict[str, bytes]:
    analysis = Analysis(run)
    return {
        "index.csv": to_csv(whole_fleet(analysis.index), run.gate),
        "deviance.csv": to_csv(whole_fleet(analysis.deviance), run.gate),
        "summary.json": (json.dumps(analysis.summary, indent=2) + "\n").encode(),
        "recipe.toml": analysis.recipe.to_toml().encode(),
    }
