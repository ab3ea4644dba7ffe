"""Scores: dated figures by asset, such as a valuation or an emissions rate, and the tilt that they call for."""
