"""Estimators: samples in, a spectrum out."""
