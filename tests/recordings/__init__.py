"""Recordings for `ddnav replay`, made by tools that share no code with it."""
