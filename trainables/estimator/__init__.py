"""The scikit-learn door. Pickled estimators name this package, so the classifier must stay importable from it."""

from trainables.estimator.classifier import FairSSLClassifier

__all__ = ["FairSSLClassifier"]
