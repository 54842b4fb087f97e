"""The economics: cases, the two Pyomo models, the clearing methods and their checks."""
