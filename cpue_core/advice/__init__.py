"""What is judged for the user: the starting recipe, and the choices that lead to it."""
