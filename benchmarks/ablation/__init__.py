"""What each part of a forecast earns on the accuracy benchmark's tasks."""
