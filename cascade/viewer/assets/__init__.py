"""The HTML, CSS and JavaScript that are inlined into pages."""
