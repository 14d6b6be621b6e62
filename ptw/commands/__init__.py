"""The work of each command and public function, from start to end."""
