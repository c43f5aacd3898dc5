"""The report on finished experiments, as Markdown and as a page."""
