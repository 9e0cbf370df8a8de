"""Problems that are a simulation and nothing more: the user's function, and those of SimOpt's testbed."""
