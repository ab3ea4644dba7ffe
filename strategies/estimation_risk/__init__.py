"""The mathematics of rules under estimation risk: their weights, and the utility to expect from them."""
