"""Errors that have no closed form: with frequency weights, at the peak, and in a loop.

Each is taken on a grid of frequencies ν of the continuous target, so one set of starts and one descent serve
them all, in discrete time too.
"""
