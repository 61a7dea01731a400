"""A trained model's figures, diagnosis, record and card, with no torch."""
