"""Where the fishery comes to rest."""
