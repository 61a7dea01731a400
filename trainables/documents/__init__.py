"""What the model card and the audit are made of: one list of blocks, written as Markdown or as a page."""
