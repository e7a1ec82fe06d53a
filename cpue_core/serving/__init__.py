"""Starting the dashboard, for one user or for a room."""
