"""The model card and the audit, for people to read: one list of blocks, written as Markdown or as a page."""
