"""Questions put to a finished run: effects, influence, model choice and robustness."""
