"""The default DSO strategy: learn a model of each microgrid from its replies, and price against it."""
