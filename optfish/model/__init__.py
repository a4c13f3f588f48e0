"""The declaration of a fishery, and its trace to one CasADi graph."""
