"""The kinds of limit, and how decisions are made to keep them."""
