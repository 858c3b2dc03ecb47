"""The ``jump`` detector: names a line from the step that its opening makes."""
