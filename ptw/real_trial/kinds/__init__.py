"""What an analysis does differently for each kind of data."""
