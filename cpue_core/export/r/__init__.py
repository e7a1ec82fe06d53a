"""Scripts that refit a model in R."""
