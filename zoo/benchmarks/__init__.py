"""Measurements of speed, and the leaderboard."""
