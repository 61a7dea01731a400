"""FixMatch (Sohn et al., 2020): hard labels from the weak view, learnt on the strong view."""

from trainables.backbones.interface import Backbone


class FixMatch(Backbone):
    """The base class's defaults."""
