"""The steps that an engine runs for a model by documents."""
