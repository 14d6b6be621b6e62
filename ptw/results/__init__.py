"""What a run leaves behind: figures, tables and the manifest."""
