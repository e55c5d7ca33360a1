"""Repair of selected offspring by MILPs, in worker processes. Only those import CVXPY."""
