"""Tracks as proper motions, apparent speeds and ejection epochs."""
