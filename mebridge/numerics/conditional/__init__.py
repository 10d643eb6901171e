"""The normal law of X given W and Z, and models built on it (docs/methods/conditional-law.md).

The sandwich is found backwards. An array named ``on_x`` is the derivative of the outcome model's P
coefficients in x: it has x's shape, with an axis of length P put after the rows.
"""
