"""From a trained network to the model that ships, and all that is known of it."""
