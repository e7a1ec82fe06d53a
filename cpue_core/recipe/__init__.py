"""The validated, immutable settings of an analysis. Nothing in a recipe is ever evaluated as code."""
