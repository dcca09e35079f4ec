"""The free fermions nearest to a model, which show cheaply what the sites outside a window would change."""
