"""Nurdiansyah's adaptive neuro-fuzzy inference system: the network, and its training."""

from estimators.anfis.examples import train_on_model, train_on_recording
from estimators.anfis.network import Network
from estimators.anfis.training import train

__all__ = ["Network", "train", "train_on_model", "train_on_recording"]
