"""The same models in Stan, with the classes summed out by hand."""
