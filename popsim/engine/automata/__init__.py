"""Stochastic automata, whose sites change state by rules."""
