"""The terms that a logbook offers, what each stands for, and the model's switches."""
