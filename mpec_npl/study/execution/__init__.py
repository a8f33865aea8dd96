"""Doing a study's fits, in processes on this machine or on a cluster."""
